"""A real primary, replica and sentinel."""

import asyncio
import logging
from contextlib import ExitStack

import pytest
import redis

from deploy.local import Redis, free_port
from deploy.local.redis import Sentinel
from streams.errors import InputError
from streams.security.secret import Secret
from streams.security.tls import Tls
from streams.sinks.redis_server import RedisServer
from streams.sinks.redis_view import RedisView
from tests.support import eventually, require
from tests.support.certificates import Authority
from tests.support.redis_view import CALLS, ENTRIES, OPEN_CALLS, Log, call, following, stream, until

# As in docs/security.md.
SENTINEL_USER = "user crowdix on >hunter2 +sentinel|get-master-addr-by-name"


class Servers(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def redis(self, arguments=""):
        port, words = free_port(), f"--repl-diskless-sync-delay 0 {arguments}".split()
        return self.enter_context(Redis(self.folder / str(port), port, arguments=words))

    def sentinel(self, primary_port, *settings, host="127.0.0.1"):
        port = free_port()
        names = ["sentinel resolve-hostnames yes", "sentinel announce-hostnames yes"]
        lines = [*names, f"sentinel monitor risk {host} {primary_port} 1", *settings]
        return self.enter_context(Sentinel(self.folder / str(port), port, settings=lines))

    def client(self, server, **options):
        return self.enter_context(redis.Redis("127.0.0.1", server.port, **options))


@pytest.fixture
def servers(tmp_path):
    require("redis-server")
    with Servers(tmp_path) as servers:
        yield servers


def write(url, *options, **more):
    async def run():
        view = RedisView(RedisServer(url, *options, **more), "main")
        try:
            return await view.apply("log", 0, ENTRIES)
        finally:
            await view.close()

    return asyncio.run(run())


@pytest.mark.slow
@pytest.mark.parametrize("behind", [False, True], ids=["in step", "behind"])
@pytest.mark.parametrize("planned", [False, True], ids=["killed", "planned"])
def test_new_primary_has_each_alert_once_and_the_open_calls_while_no_alert_comes(servers, planned, behind):
    primary = servers.redis()
    replica = servers.redis(f"--replicaof 127.0.0.1 {primary.port}")
    old, new = servers.client(primary), servers.client(replica)
    eventually(lambda: new.info()["master_link_status"] == "up")
    sentinel = servers.sentinel(primary.port)
    control = servers.client(sentinel)
    eventually(lambda: [each["master-link-status"] for each in control.sentinel_slaves("risk")] == ["ok"])
    log = Log(ENTRIES[:2])

    async def run():
        async with following(f"redis+sentinel://{sentinel.address}/risk", log) as monitor:
            await until(lambda: stream(new) == log.entries)
            if behind:
                old.execute_command("ACL", "SETUSER", "default", "-psync", "-sync")
                old.client_kill_filter(_type="replica")
            log.entries += ENTRIES[2:]
            await until(lambda: stream(old) == ENTRIES)
            await until(lambda: stream(new) == (ENTRIES[:2] if behind else ENTRIES))
            if planned:
                # The old primary stays one, as it would if the sentinel could not reach it.
                old.execute_command("ACL", "SETUSER", "default", "-slaveof", "-replicaof")
                control.execute_command("SENTINEL", "FAILOVER", "risk")
            else:
                primary.kill()
                control.execute_command("SENTINEL", "SET", "risk", "down-after-milliseconds", 1_000)
            await until(lambda: new.info()["role"] == "master")
            await until(lambda: monitor.redis_up and stream(new) == ENTRIES)
            assert new.hgetall(CALLS) == OPEN_CALLS

            log.entries.append((12, call("B", "met")))
            await until(lambda: stream(new) == log.entries)
            assert new.hgetall(CALLS) == {}
            assert not planned or old.info()["role"] == "master"

    asyncio.run(run())


def test_sentinels_that_are_down_frozen_or_watch_another_service_are_passed_over(servers):
    primary = servers.redis()
    down, frozen, other, good = (servers.sentinel(primary.port) for _ in range(4))
    down.kill()
    frozen.freeze()
    servers.client(other).execute_command("SENTINEL", "REMOVE", "risk")
    url = f"redis+sentinel://{down.address},{frozen.address},{other.address},{good.address}/risk/3"
    client = servers.client(primary, db=3)

    async def run():
        async with following(url, Log()):
            await until(lambda: stream(client) == ENTRIES)

    asyncio.run(run())


def test_sentinel_that_has_failed_is_not_asked_again_while_another_answers(servers):
    primary = servers.redis()
    failing, good = servers.sentinel(primary.port), servers.sentinel(primary.port)
    control = servers.client(failing)
    control.execute_command("ACL", "SETUSER", "default", "-sentinel")

    async def run():
        view = RedisView(f"redis+sentinel://{failing.address},{good.address}/risk", "main", timeout_seconds=20)
        assert [await view.apply("log", 0, ENTRIES) for _ in range(3)] == [9, 9, 9]
        await view.close()

    asyncio.run(run())
    assert [refusal["count"] for refusal in control.acl_log()] == [1]


def test_outage_of_the_sentinels_is_one_warning_with_each_cause(servers, caplog):
    primary = servers.redis()
    down, other = servers.sentinel(primary.port), servers.sentinel(primary.port)
    down.kill()
    servers.client(other).execute_command("SENTINEL", "REMOVE", "risk")
    client = servers.client(primary)

    async def run():
        async with following(f"redis+sentinel://{down.address},{other.address}/risk", Log()) as monitor:
            await until(lambda: monitor.redis_up is False)
            down.start()
            await until(lambda: monitor.redis_up and stream(client) == ENTRIES)

    with caplog.at_level(logging.WARNING):
        asyncio.run(run())
    (warning,) = caplog.messages
    assert f"no sentinel names a primary ({down.address}: " in warning
    assert f"{other.address}: it watches no service named 'risk'" in warning


@pytest.mark.parametrize(
    ("user", "settings"),
    [
        ("", []),
        ("", ["requirepass hunter2"]),
        ("crowdix", []),
        ("crowdix", ["requirepass other", SENTINEL_USER]),
        ("crowdix", ["user default on nopass +ping +hello", SENTINEL_USER]),
    ],
)
def test_sentinel_may_have_the_password_or_none(servers, user, settings):
    primary = servers.redis("--requirepass hunter2 --user crowdix on >hunter2 ~* +@all")
    sentinel = servers.sentinel(primary.port, "sentinel auth-pass risk hunter2", *settings)
    assert write(f"redis+sentinel://{user}@{sentinel.address}/risk", Secret("hunter2")) == 9
    assert write(f"redis+sentinel://{user}:hunter%32@{sentinel.address}/risk") == 9


@pytest.mark.parametrize(("login", "cause"), [("", "(?i)authenticat"), (":hunter3@", "invalid username-password")])
def test_sentinel_that_refuses_the_login_is_named_and_the_password_is_not(servers, login, cause):
    sentinel = servers.sentinel(servers.redis().port, "requirepass hunter2")
    with pytest.raises(redis.ConnectionError, match=cause) as failure:
        write(f"redis+sentinel://{login}{sentinel.address}/risk")
    assert sentinel.address in str(failure.value)
    assert "hunter" not in str(failure.value)


def test_password_follows_a_sentinel_to_another_machine_without_tls_only_when_asked(servers):
    primary = servers.redis("--requirepass hunter2")
    sentinel = servers.sentinel(primary.port, host="127.1")  # This machine, by a name that does not pass for it.
    url = f"redis+sentinel://:hunter2@{sentinel.address}/risk"
    with pytest.raises(InputError, match=r"without TLS; write rediss\+sentinel://"):
        write(url)
    assert write(url, plaintext_password=True) == 9


def test_password_goes_to_a_sentinel_on_another_machine_without_tls_only_when_asked():
    url = "redis+sentinel://:hunter2@[::1],sentinel.invalid:5000/risk"
    with pytest.raises(InputError, match="without TLS"):
        RedisServer(url)
    server = RedisServer(url, plaintext_password=True)
    assert list(map(str, server.parsed.sentinels)) == ["[::1]:26379", "sentinel.invalid:5000"]
    assert "hunter2" not in f"{server} {server.parsed} {server.address}"


def test_certificates_of_the_sentinel_and_of_the_primary_are_checked(servers, tmp_path):
    authority = Authority(tmp_path)
    tls = Tls(authority.ca, authority.client, key_password=Secret(authority.KEY_PASSWORD))
    files = {"tls-ca-cert-file": authority.ca, "tls-cert-file": authority.server, "tls-key-file": authority.server}
    settings = [f"{name} {path}" for name, path in files.items()]
    primary_port, good, misleading = free_port(), free_port(), free_port()
    servers.redis(f"--requirepass hunter2 --tls-port {primary_port} --" + " --".join(settings))
    servers.sentinel(primary_port, *settings, "tls-replication yes", "requirepass hunter2", f"tls-port {good}")
    servers.sentinel(primary_port, *settings, "tls-replication yes", f"tls-port {misleading}", host="127.1")

    assert write(f"rediss+sentinel://127.0.0.1:{good}/risk", Secret("hunter2"), tls) == 9
    with pytest.raises(redis.ConnectionError, match=r"no sentinel names a primary.*mismatch"):
        write(f"rediss+sentinel://localhost:{good}/risk", Secret("hunter2"), tls)
    with pytest.raises(redis.ConnectionError, match=rf"connecting to 127.1:{primary_port}.*mismatch"):
        write(f"rediss+sentinel://127.0.0.1:{misleading}/risk", Secret("hunter2"), tls)


@pytest.mark.parametrize(
    "rest",
    [
        "localhost:26379",
        "localhost,/risk",
        "localhost/risk/first",
        "localhost/risk?password=hunter2",
        "user:hunter2/risk",
        ":12/hunter@localhost/risk",
        ":12#hunter@localhost/risk",
        "user:[hunter2]@localhost/risk",
    ],
)
def test_unreadable_url_is_refused_without_being_quoted(rest):
    with pytest.raises(InputError, match=r"cannot be read.*\+sentinel://") as refusal:
        RedisServer(f"redis+sentinel://{rest}")
    assert "hunter" not in str(refusal.value)
