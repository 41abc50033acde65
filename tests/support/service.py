"""A book on a real broker, driven through the command line as a user would."""

import json
import signal
import subprocess
import sys
import urllib.error
import urllib.request
import uuid
from pathlib import Path

import msgspec
from kafka import KafkaProducer

from deploy.local.tether import spawn
from streams.kafka import clients
from streams.kafka.cluster import Cluster
from streams.kafka.topics import ensure_topics
from tests.support import eventually, free_port

CROWDIX = str(Path(sys.executable).with_name("crowdix"))


class Worker:
    """One `crowdix run`."""

    def __init__(self, arguments, folder):
        self.port = free_port()
        self._log = folder / f"worker-{self.port}.log"
        self.process = spawn([CROWDIX, "run", "--port", str(self.port), *arguments], self._log)

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        """The body, whatever the status, or None if nothing answers."""
        try:
            return urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=5).read().decode()
        except urllib.error.HTTPError as error:
            return error.read().decode()
        except OSError:
            return None

    @property
    def state(self):
        return (body := self.get("/readyz")) and json.loads(body)["state"]

    def until(self, *states, seconds=60):
        def reached():
            if self.process.poll() is not None:
                raise RuntimeError(f"the worker exited with {self.process.returncode}:\n{self.log}")
            assert self.state in states, self.log
            return self

        return eventually(reached, seconds)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)

    def kill(self):
        return self.stop(signal.SIGKILL)


class LiveBook:
    def __init__(self, kafka_address, redis_url, folder):
        self.name = f"test-{uuid.uuid4().hex[:8]}"
        self.cluster = Cluster(kafka_address)
        self.options = ["--kafka", kafka_address, "--book", self.name]
        self.redis_url, self._folder, self._workers = redis_url, folder, []
        self._topics = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self._workers:
            worker.kill()

    @property
    def topics(self):
        self._topics = self._topics or ensure_topics(self.cluster, self.name)
        return self._topics

    def start(self, *arguments):
        self._workers.append(Worker([*self.options, "--redis", self.redis_url, *arguments], self._folder))
        return self._workers[-1]

    def command(self, *arguments):
        command = [CROWDIX, *map(str, arguments), *self.options]
        return subprocess.run(command, capture_output=True, text=True, timeout=300)

    def send(self, *records, role="trades", partition=0):
        """Each is bytes, None, an event or a list of events."""
        topic, producer = self.topics.name(role), KafkaProducer(**self.cluster.options)
        values = [each if each is None or isinstance(each, bytes) else msgspec.json.encode(each) for each in records]
        for sent in [producer.send(topic, value, key=b"test", partition=partition) for value in values]:
            sent.get(30)
        producer.close()

    def read(self, role):
        return [json.loads(message) for message in clients.tail(self.topics, role, from_start=True, follow=False)]

    def until_trades(self, count, seconds=60):
        """The latest figures, once they count exactly this many trades."""

        def counted():
            risk = clients.latest_risk(self.topics)
            assert risk and risk.trades == count, f"{risk}\n" + "\n".join(worker.log for worker in self._workers)
            return risk

        return eventually(counted, seconds)
