"""What can be known of the compose file and the image without a Docker engine."""

import asyncio
import os
import re
import shutil
import subprocess
import sys
import tomllib

import click
import pytest
import redis
import yaml
from click.testing import CliRunner

from deploy.local import Redis, StartFailed
from deploy.local.kafka_jars import KAFKA_VERSION
from deploy.local.stack import DEPLOY
from streams.cli.common.connection import redis_options
from streams.cli.service.run import run
from streams.sinks.redis_view import RedisView
from tests.support import require

ROOT = DEPLOY.parent
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def test_compose_file_passes_its_schema():
    command = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        "docker-compose.yml",
    ]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_images_are_pinned_and_kafka_is_the_version_that_the_tests_run():
    images = [each["image"] for each in SERVICES.values() if "build" not in each]
    for image in images + re.findall(r"^FROM (\S+)", DOCKERFILE, re.M):
        assert re.fullmatch(r"[a-z/]+:v?\d+\.\d+\.\d+[a-z-]*", image)
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"


def test_ports_are_on_loopback_and_every_server_has_a_health_check():
    assert {port.split(":")[0] for each in SERVICES.values() for port in each.get("ports", [])} == {"127.0.0.1"}
    assert [name for name, each in SERVICES.items() if "test" not in each.get("healthcheck", {})] == ["feed"]


def test_what_is_mounted_exists_and_is_read_only():
    for mount in (mount for each in SERVICES.values() for mount in each.get("volumes", [])):
        source = mount.split(":")[0]
        assert source in COMPOSE["volumes"] or ((ROOT / source).exists() and mount.endswith(":ro"))


def test_worker_knows_every_variable_that_compose_gives_it():
    assert set(SERVICES["crowdix"]["environment"]) <= {option.envvar for option in run.params}


def test_make_secrets_writes_each_once_at_random_in_a_private_folder(tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)

    def made():
        subprocess.run([require("make"), "secrets"], cwd=tmp_path, check=True, capture_output=True)
        return {name: (tmp_path / secret["file"]).read_text().strip() for name, secret in COMPOSE["secrets"].items()}

    first = made()
    assert [len(secret) for secret in set(first.values())] == [48, 48, 48]
    assert made() == first
    assert (tmp_path / ".secrets").stat().st_mode & 0o777 == 0o700
    assert SERVICES["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD__FILE"] == "/run/secrets/grafana_password"


def test_each_service_is_given_the_secrets_that_it_reads():
    for name, service in SERVICES.items():
        read = set(re.findall(r"/run/secrets/(\w+)", str(service)))
        assert read <= set(service.get("secrets", [])) <= COMPOSE["secrets"].keys(), name


def test_redis_has_the_fix_for_scripts_that_escape_the_sandbox():
    """CVE-2025-49844. Of the lines from 8.2 on, only 8.2.0 and 8.2.1 have it."""
    assert tuple(map(int, re.findall(r"\d+", SERVICES["redis"]["image"]))) >= (8, 2, 2)


class ComposedRedis(Redis):
    """The service's own commands on this machine's Redis, with a folder for /run/secrets and a port of its own."""

    def __init__(self, folder, password):
        super().__init__(folder)
        self.secret = folder / "redis_password"
        self.secret.write_text(f"{password}\n")
        self._program("docker-entrypoint.sh", f'"$@" --bind 127.0.0.1 --port {self.port} --dir {folder}')
        self._program("redis-cli", f'{require("redis-cli")} -p {self.port} "$@"')

    def healthy(self):
        kind, line = SERVICES["redis"]["healthcheck"]["test"]
        assert kind == "CMD-SHELL"
        return subprocess.run(self._here(["sh", "-c", line]), capture_output=True).returncode == 0

    def _prepare(self):
        require("redis-server")
        return self._here(SERVICES["redis"]["command"])

    def _program(self, name, line):
        (self.folder / name).write_text(f'#!/bin/sh\necho "$@" >>{self.folder}/arguments\nexec {line}\n')
        (self.folder / name).chmod(0o755)

    def _here(self, command):
        assert "$" not in "".join(command).replace("$$", ""), "Compose would substitute it"
        words = [word.replace("$$", "$").replace("/run/secrets", str(self.folder)) for word in command]
        return ["env", f"PATH={self.folder}:{os.environ['PATH']}", *words]


def test_redis_wants_a_password_that_is_on_no_command_line_and_its_health_check_has_it(tmp_path):
    with ComposedRedis(tmp_path, "hunter2") as server:
        with redis.Redis.from_url(server.url) as stranger, pytest.raises(redis.AuthenticationError):
            stranger.ping()
        assert server.healthy()
        server.secret.write_text("hunter3\n")
        assert not server.healthy()
    assert (tmp_path / "arguments").read_text().splitlines() == ["redis-server - --appendonly yes", "ping", "ping"]
    assert "hunter2" not in server.log.read_text()


def test_redis_does_not_start_with_an_empty_password(tmp_path):
    with pytest.raises(StartFailed, match="requirepass"), ComposedRedis(tmp_path, ""):
        pass


def test_worker_logs_in_to_redis_with_the_variables_that_compose_gives_it(tmp_path):
    @click.command()
    @redis_options
    def write(redis):
        async def one_alert():
            view = RedisView(redis, "main")
            try:
                return await view.apply("log", 0, [(0, b'{"kind": "crowding", "state": "warning"}')])
            finally:
                await view.close()

        return asyncio.run(one_alert())

    with ComposedRedis(tmp_path, "hunter2") as server:
        # Like the service's name, 127.1 does not pass for loopback.
        variables = {
            name: value.replace("/run/secrets", str(tmp_path)).replace("redis:6379", f"127.1:{server.port}")
            for name, value in SERVICES["crowdix"]["environment"].items()
        }
        assert variables["CROWDIX_REDIS"] == f"redis://127.1:{server.port}"
        assert CliRunner().invoke(write, env=variables, standalone_mode=False, catch_exceptions=False).return_value == 1


def test_image_is_given_what_the_package_is_built_from_and_no_more():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = [pattern.rstrip("*") for pattern in project["tool"]["setuptools"]["packages"]["find"]["include"]]
    copied = {name for line in re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.M) for name in line.split()}
    assert copied == {"pyproject.toml", "requirements.txt", "LICENSE", project["project"]["readme"], *packages}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))


def test_image_does_not_run_as_root():
    assert re.findall(r"^USER (.*)", DOCKERFILE.split("FROM")[-1], re.M) == ["10001"]
