"""The yardstick for latency: bare aiokafka passing each record from trades to journal to risk, in no transaction."""

import asyncio
import sys
from itertools import pairwise

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition


async def hop(broker: str, source: str, target: str) -> None:
    async with (
        AIOKafkaConsumer(bootstrap_servers=broker) as consumer,
        AIOKafkaProducer(bootstrap_servers=broker, enable_idempotence=True) as producer,
    ):
        consumer.assign([partition := TopicPartition(source, 0)])
        consumer.seek(partition, 0)
        while True:
            for record in (await consumer.getmany(timeout_ms=1000)).get(partition, ()):
                await producer.send(target, record.value, partition=0)


async def main(broker: str, *topics: str) -> None:
    await asyncio.gather(*(hop(broker, *pair) for pair in pairwise(topics)))


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
