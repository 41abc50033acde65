"""A book on a real broker, driven through the command line as a user would."""

import asyncio
import json
import signal
import subprocess
import sys
import threading
import urllib.error
import urllib.request
import uuid
from contextlib import suppress
from functools import partial
from pathlib import Path

import click
import msgspec
from click.testing import CliRunner
from kafka import KafkaProducer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families
from redis import Redis

from deploy.local.tether import spawn
from streams.cli import main
from streams.cli.common.options import variable_for
from streams.service.client import clients
from streams.service.engine.active import serve_term
from streams.service.engine.standby import Standby
from streams.service.engine.thread import EngineThread
from streams.service.faust.app import BookApp
from streams.service.ingest.loop import ingest
from streams.service.kafka.cluster import Cluster
from streams.service.kafka.failures import most_serious
from streams.service.kafka.offsets import committed_offsets
from streams.service.kafka.topic_setup import ensure_topics
from streams.service.shutdown import Shutdown
from streams.service.tasks import retry_forever
from streams.sinks.monitor import Monitor
from tests.support import eventually, free_port

CROWDIX = str(Path(sys.executable).with_name("crowdix"))
FAUST = str(Path(sys.executable).with_name("faust"))
NEXT_MODEL = (sys.executable, "-m", "tests.support.next_model")


class Background:
    """A coroutine on a thread of its own: a piece of a worker, with no process to start."""

    def __init__(self, coroutine):
        self._failure, started = None, threading.Event()

        async def run():
            self._task = asyncio.current_task()
            started.set()
            try:
                await coroutine
            except asyncio.CancelledError:
                pass
            except Exception as failure:
                self._failure = most_serious(failure)

        self._thread = threading.Thread(target=asyncio.run, args=[run()], daemon=True)
        self._thread.start()
        started.wait()

    def failure(self, seconds=60):
        """What it ends with."""
        self._thread.join(seconds)
        assert not self._thread.is_alive(), "it is still running"
        return self._failure

    def stop(self):
        with suppress(RuntimeError):  # It has ended, and its loop with it.
            self._task.get_loop().call_soon_threadsafe(self._task.cancel)
        return self.failure()


class WorkerProcess:
    """One `crowdix run`, or with `app` one `faust -A app worker`, to which the same options go as variables."""

    def __init__(self, arguments, folder, program=(CROWDIX,), app=None):
        self.arguments, self.port = arguments, free_port()
        self._log = folder / f"worker-{self.port}.log"
        options = ["--port", str(self.port), *arguments]
        if app:
            variables = [
                f"{variable_for(flag)}={value}" for flag, value in zip(options[::2], options[1::2], strict=True)
            ]
            self.process = spawn(["env", *variables, FAUST, "-A", app, "worker"], self._log)
        else:
            self.process = spawn([*program, "run", *options], self._log)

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

    @property
    def metrics(self):
        """Each sample by its name and its label besides the book: `margin_a`, `state:active`."""
        samples = [each for family in text_string_to_metric_families(self.get("/metrics")) for each in family.samples]
        return {
            ":".join([name.removeprefix("crowdix_"), *(text for key, text in labels.items() if key != "book")]): value
            for name, labels, value, *_ in samples
        }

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
        self._topics, self._pieces = None, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self._workers:
            worker.kill()
        for piece in self._pieces:
            piece.stop()

    @property
    def topics(self):
        self._topics = self._topics or ensure_topics(self.cluster, self.name)
        return self._topics

    def start(self, *arguments, **how):
        self._workers.append(WorkerProcess([*self.options, "--redis", self.redis_url, *arguments], self._folder, **how))
        return self._workers[-1]

    def run(self, coroutine):
        self._pieces.append(Background(coroutine))
        return self._pieces[-1]

    def run_ingest(self, skip_lost_input=False):
        topics = self.topics
        return self.run(self._in_an_app(lambda app: ingest(app.ingest, topics, None, skip_lost_input)))

    def run_engine(self, monitor=None, snapshot_seconds=600, skips=(), persistent=False):
        """One term, with no group: a second one fences the first."""
        topics, monitor = self.topics, monitor or Monitor(self.name)

        def term(app):
            standby = Standby(app.engine, topics, monitor, EngineThread(120), {}, skips)
            attempt = partial(serve_term, standby, snapshot_seconds, Shutdown())
            return retry_forever("the term", attempt) if persistent else attempt()

        return self.run(self._in_an_app(term))

    async def _in_an_app(self, role):
        app = BookApp(self.name, self.cluster.servers)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(app.serve(self.cluster, Monitor(self.name)))
            await role(app)

    def invoke(self, *arguments):
        """Runs a command as `command` does, but in this process, which saves the seconds that a new one needs."""
        words = [*map(str, arguments), *self.options]
        result = CliRunner().invoke(click.Command("crowdix", callback=partial(main, words)), catch_exceptions=False)
        return subprocess.CompletedProcess(words, result.exit_code, result.stdout, result.stderr)

    def command(self, *arguments, program=(CROWDIX,), seconds=300):
        """Runs a `crowdix` command on this book, in a process of its own."""
        command = [*program, *map(str, arguments), *self.options]
        return subprocess.run(command, capture_output=True, text=True, timeout=seconds)

    def send(self, *records, role="trades", partition=0):
        """Each is bytes, None, an event or a list of events."""
        topic, producer = self.topics.name(role), KafkaProducer(**self.cluster.with_reachable_servers().options)
        values = [each if each is None or isinstance(each, bytes) else msgspec.json.encode(each) for each in records]
        for sent in [producer.send(topic, value, key=b"test", partition=partition) for value in values]:
            sent.get(30)
        producer.close()

    def read(self, role):
        return [json.loads(message) for message in clients.tail(self.topics, role, from_start=True, follow=False)]

    def alerts_in_redis(self):
        with Redis.from_url(self.redis_url) as redis:
            return [json.loads(fields[b"data"]) for _, fields in redis.xrange(f"crowdix:{{{self.name}}}:alerts")]

    def calls_in_redis(self):
        with Redis.from_url(self.redis_url, decode_responses=True) as redis:
            return {name: json.loads(data) for name, data in redis.hgetall(f"crowdix:{{{self.name}}}:calls").items()}

    def offsets(self, role):
        """The first one that is kept, and the one after the last."""
        with clients.reading(self.topics, role) as consumer:
            first = TopicPartition(self.topics.name(role), 0)
            return consumer.beginning_offsets([first])[first], consumer.end_offsets([first])[first]

    def ingested(self):
        """The offset that ingest has committed, by partition."""
        return {partition: done.offset for partition, done in committed_offsets(self.topics).items()}

    def delete_before(self, role, offset):
        with self.cluster.admin() as admin:
            admin.delete_records({TopicPartition(self.topics.name(role), 0): offset})

    def make_again(self, *roles):
        names = [self.topics.name(role) for role in roles]
        with self.cluster.admin() as admin:
            admin.delete_topics(names)
            eventually(lambda: not set(names) & set(admin.list_topics()))
        self._topics = ensure_topics(self.cluster, self.name)

    def until_trades(self, count, seconds=60):
        """The latest figures, once they count exactly this many trades."""

        def counted():
            risk = clients.latest_risk(self.topics)
            assert risk and risk.trades == count, f"{risk}\n" + "\n".join(worker.log for worker in self._workers)
            return risk

        return eventually(counted, seconds)
