"""A real broker that wants TLS, a login or a client certificate, and grants only the ACLs of docs/security.md."""

import asyncio
import json
import os
import pickle
import subprocess

import msgspec
import pytest
from kafka import admin as kafka_admin

from deploy.local import Kafka
from streams.errors import CrowdixError
from streams.security.secret import Secret
from streams.security.tls import Tls
from streams.service.kafka.cluster import Cluster, Login
from tests.support import eventually, free_port, skip_if_missing
from tests.support.certificates import Authority
from tests.support.events import trade
from tests.support.service import CROWDIX, LiveBook, WorkerProcess

pytestmark = pytest.mark.slow

PASSWORD = "hunter2-right"
MECHANISMS = {"worker": "SCRAM-SHA-512", "producer": "SCRAM-SHA-256", "consumer": "PLAIN"}
GRANTS = [
    ("worker", "TOPIC", "", "CREATE READ WRITE DESCRIBE_CONFIGS"),
    ("worker", "TOPIC", "snapshots", "DELETE"),
    ("worker", "GROUP", "", "READ"),
    ("worker", "TRANSACTIONAL_ID", "", "WRITE"),
    ("producer", "TOPIC", "", "DESCRIBE DESCRIBE_CONFIGS"),
    ("producer", "TOPIC", "trades", "WRITE"),
    ("consumer", "TOPIC", "", "DESCRIBE"),
    ("consumer", "TOPIC", "risk", "READ"),
]


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="module")
def broker(tmp_path_factory, authority):
    security, listener = "org.apache.kafka.common.security", "listener.name.sasl_ssl"
    scram = f"{security}.scram.ScramLoginModule required;"
    plain = f'{security}.plain.PlainLoginModule required user_consumer="{PASSWORD}";'
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": authority.server,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": authority.ca,
        "listener.name.ssl.ssl.client.auth": "required",
        f"{listener}.sasl.enabled.mechanisms": ",".join(MECHANISMS.values()),
        f"{listener}.plain.sasl.jaas.config": plain,
        f"{listener}.scram-sha-256.sasl.jaas.config": scram,
        f"{listener}.scram-sha-512.sasl.jaas.config": scram,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    listeners = {"SASL_SSL": free_port(), "SSL": free_port()}
    folder = tmp_path_factory.mktemp("kafka")
    with skip_if_missing(), Kafka(folder, properties=properties, listeners=listeners) as server:
        with Cluster(server.address).admin() as admin:
            upsert = kafka_admin.UserScramCredentialUpsertion
            admin.alter_user_scram_credentials([upsert(u, m, PASSWORD) for u, m in MECHANISMS.items() if m != "PLAIN"])
        yield server


def grant(book):
    acls = [
        kafka_admin.ACL(
            f"User:{user}",
            "*",
            kafka_admin.ACLOperation[operation],
            kafka_admin.ACLPermissionType.ALLOW,
            kafka_admin.ResourcePattern(
                kafka_admin.ResourceType[kind],
                f"crowdix.{book.name}.{role}",
                kafka_admin.ACLResourcePatternType.PREFIXED,
            ),
        )
        for user, kind, role, operations in GRANTS
        for operation in operations.split()
    ]
    with book.cluster.admin() as admin:
        assert admin.create_acls(acls)["failed"] == []


def address(broker, protocol="SASL_SSL", host="127.0.0.1"):
    return f"{host}:{broker.listeners[protocol]}"


def login(broker, authority, user):
    flags = ["--kafka", address(broker), "--kafka-ca", str(authority.ca)]
    return [*flags, "--kafka-user", user, "--kafka-mechanism", MECHANISMS[user]]


def crowdix(*arguments):
    return subprocess.run([CROWDIX, *map(str, arguments)], capture_output=True, text=True, timeout=120)


class MakesFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_trade_goes_from_feed_to_tail_over_sasl_ssl_and_a_pickle_is_only_a_reject(
    broker, authority, redis_server, tmp_path, monkeypatch
):
    monkeypatch.setenv("CROWDIX_KAFKA_PASSWORD", PASSWORD)
    monkeypatch.setenv("CROWDIX_HTTP_TOKEN", "hunter2-0123456789")
    book = LiveBook(broker.address, redis_server.url, tmp_path)
    grant(book)
    named = {user: [*login(broker, authority, user), "--book", book.name] for user in MECHANISMS}
    (tmp_path / "trades.jsonl").write_bytes(msgspec.json.encode(trade()))
    worker = WorkerProcess([*named["worker"], "--redis", redis_server.url], tmp_path)
    try:
        worker.until("active")
        assert "send the token" in worker.get("/api/v1/members")
        book.send(pickle.dumps(MakesFolder(tmp_path / "unpickled")))
        fed = crowdix("feed", tmp_path / "trades.jsonl", *named["producer"])
        assert fed.returncode == 0, fed.stderr
        book.until_trades(1)
        (tmp_path / "balances.csv").write_text("time,member,amount\n2024-01-01T11:00:00,A,77\n")
        unchecked = crowdix("feed", "--collateral", tmp_path / "balances.csv", *named["producer"])
        assert unchecked.returncode == 0 and "the rows are sent unchecked" in unchecked.stderr, unchecked.stderr
        eventually(lambda: 77 in [margin["collateral"] for margin in book.read("margins")])
    finally:
        worker.kill()
    tailed = crowdix("tail", "risk", "--no-follow", *named["consumer"])
    assert json.loads(tailed.stdout.splitlines()[-1])["trades"] == 1
    assert len(book.read("rejects")) == 1
    assert not (tmp_path / "unpickled").exists()
    assert "hunter2" not in worker.log + fed.stderr + tailed.stderr


def test_users_agents_log_in_as_the_worker_does(broker, authority, redis_server, tmp_path, monkeypatch):
    monkeypatch.setenv("CROWDIX_KAFKA_PASSWORD", PASSWORD)
    book = LiveBook(broker.address, redis_server.url, tmp_path)
    grant(book)
    options = [*login(broker, authority, "worker"), "--book", book.name, "--redis", redis_server.url]
    worker = WorkerProcess(options, tmp_path, app="examples.desk")
    try:
        worker.until("active")
        book.send(trade())
        eventually(lambda: "call on 'A' opened" in worker.log, seconds=60)
    finally:
        worker.kill()
    assert "hunter2" not in worker.log


def test_wrong_password_is_one_line(broker, authority, redis_server, monkeypatch):
    monkeypatch.setenv("CROWDIX_KAFKA_PASSWORD", "hunter2-wrong")
    result = crowdix("run", "--port", 0, "--redis", redis_server.url, *login(broker, authority, "worker"))
    line = f"crowdix: Kafka at {address(broker)} refused the user name or password of 'worker' (SCRAM-SHA-512)\n"
    assert (result.returncode, result.stderr) == (1, line)


def test_untrusted_certificate_is_one_line(broker, tmp_path, monkeypatch):
    monkeypatch.setenv("CROWDIX_KAFKA_PASSWORD", PASSWORD)
    result = crowdix("tail", "risk", *login(broker, Authority(tmp_path), "consumer"))
    [line] = result.stderr.splitlines()
    assert result.returncode == 1
    assert line.startswith(f"crowdix: Kafka at {address(broker)} has a certificate that is not trusted (")


def test_certificate_for_another_host_is_refused(broker, authority):
    cluster = Cluster(address(broker, host="localhost"), Tls(authority.ca).context())
    with pytest.raises(CrowdixError, match="Hostname mismatch"), cluster.admin():
        pass


def test_client_certificate_with_an_encrypted_key_is_let_in(broker, authority):
    tls = Tls(authority.ca, authority.client, key_password=Secret(authority.KEY_PASSWORD))
    with Cluster(address(broker, "SSL"), tls.context()).admin() as admin:
        assert [each["port"] for each in admin.describe_cluster()["brokers"]] == [broker.listeners["SSL"]]


def test_client_that_connects_later_with_a_stale_password_names_the_cause(broker, authority):
    cluster = Cluster(address(broker), Tls(authority.ca).context(), Login("PLAIN", "consumer", Secret("hunter2-old")))

    async def connect():
        async with cluster.consumer():
            pass

    with pytest.raises(CrowdixError, match="refused the user name or password of 'consumer'"):
        asyncio.run(connect())
    assert "hunter2" not in repr(cluster)
