"""The yardstick for the service: an ordinary Faust agent that only decodes. Prints its records a second."""

import asyncio
import json
import os
import sys
import tempfile
import time
from typing import Any

import faust
import uvloop


async def main(broker: str, topic: str, records: int, folder: str) -> None:
    options: dict[str, Any] = {
        "web_enabled": False,
        "topic_disable_leader": True,
        "topic_partitions": 1,
        "datadir": folder,
    }
    app = faust.App(f"plain-{os.getpid()}", broker=f"kafka://{broker}", value_serializer="raw", **options)
    done = asyncio.Event()

    @app.agent(app.topic(topic))
    async def decode(stream: Any) -> None:
        count = 0
        async for value in stream:
            json.loads(value)
            count += 1
            if count == 1:
                started = time.perf_counter()
            elif count == records:
                print((records - 1) / (time.perf_counter() - started), flush=True)
                done.set()

    starting = asyncio.ensure_future(app.start())
    await done.wait()
    starting.cancel()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as unused:
        uvloop.new_event_loop().run_until_complete(main(sys.argv[1], sys.argv[2], int(sys.argv[3]), unused))
    os._exit(0)  # Faust's threads would keep the process alive.
