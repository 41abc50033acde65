"""The yardsticks for latency: bare aiokafka passing each record from trades to journal to risk.

With --transactions, the second hop publishes what it has fetched as one transaction, as the engine must.
"""

import asyncio
import sys
from contextlib import nullcontext

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.producer import sender


async def hop(broker: str, source: str, target: str, in_transactions: bool = False) -> None:
    """Copies each record from the topic `source` to the topic `target`, until it is cancelled."""
    options = {"transactional_id": target if in_transactions else None, "enable_idempotence": True}
    async with (
        AIOKafkaConsumer(bootstrap_servers=broker) as consumer,
        AIOKafkaProducer(bootstrap_servers=broker, **options) as producer,
    ):
        consumer.assign([partition := TopicPartition(source, 0)])
        consumer.seek(partition, 0)
        while True:
            if records := (await consumer.getmany(timeout_ms=1000)).get(partition):
                async with producer.transaction() if in_transactions else nullcontext():
                    for record in records:
                        await producer.send(target, record.value, partition=0)


async def main(broker: str, trades: str, journal: str, risk: str, *flags: str) -> None:
    sender.BACKOFF_OVERRIDE = 0.001  # As in the service. aiokafka's 20 ms would make the service look better.
    await asyncio.gather(hop(broker, trades, journal), hop(broker, journal, risk, "--transactions" in flags))


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
