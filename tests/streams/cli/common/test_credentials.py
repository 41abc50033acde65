"""Options are checked by a command that connects to nothing."""

import click
import pytest
from click.testing import CliRunner

from streams.cli.common.connection import kafka_options, redis_options
from streams.cli.common.options import config_option
from streams.errors import InputError


@click.command()
@kafka_options
@redis_options
@config_option
def connect(book, redis):
    click.echo(f"{book} {redis}")
    return book.cluster


def invoke(arguments, **variables):
    environment = {f"CROWDIX_{name}": value for name, value in variables.items()}
    return CliRunner().invoke(connect, arguments, env=environment, standalone_mode=False)


@pytest.mark.parametrize(
    ("arguments", "variables", "message"),
    [
        ("--kafka-user u", {"KAFKA_PASSWORD": "hunter2"}, "without TLS"),
        ("--kafka-tls", {"KAFKA_PASSWORD": "hunter2"}, "--kafka-user goes together"),
        ("--kafka-password-file hunter2", {}, "--kafka-password-file cannot be read"),
        ("--kafka-password-file x", {"KAFKA_PASSWORD": "hunter2"}, "keep one"),
        ("", {"KAFKA_PASSWORD": "hunter2\nmore"}, "one line"),
        ("--kafka u:hunter2@localhost:9092", {}, "must be HOST:PORT"),
        (f"--kafka-ca {__file__}", {}, "cannot be read as PEM"),
        ("--redis redis://:hunter2@localhost", {}, "any user can read"),
        ("--redis redis://localhost?password=hunter2", {}, "URL cannot be read"),
        ("", {"REDIS": "redis://u:hunter2"}, "URL cannot be read"),
        ("", {"REDIS": "redis://u:[hunter2]@[localhost"}, "URL cannot be read"),
        ("", {"REDIS": "redis://:hunter2@localhost", "REDIS_PASSWORD": "hunter2"}, "given twice"),
        (f"--redis-ca {__file__}", {}, "write rediss://"),
    ],
)
def test_unsafe_or_unreadable_setting_is_refused_without_quoting_the_secret(arguments, variables, message):
    error = invoke(arguments, **variables).exception
    assert isinstance(error, InputError)
    assert message in str(error)
    assert "hunter2" not in str(error)


def test_password_comes_from_a_file_without_its_line_end_and_is_in_no_repr(tmp_path):
    (tmp_path / "password").write_text("hunter2 \n")
    result = invoke(
        "--kafka-user u --kafka-plaintext-password",
        KAFKA_PASSWORD_FILE=str(tmp_path / "password"),
        REDIS_PASSWORD="hunter2",
    )
    expected = {"security_protocol": "SASL_PLAINTEXT", "sasl_plain_password": "hunter2 "}
    assert result.return_value.options.items() >= expected.items()
    assert result.output.count("<secret>") == 2
    assert "hunter2" not in result.output


def test_help_shows_no_secret_from_the_config_or_the_environment(tmp_path):
    (tmp_path / "crowdix.toml").write_text('redis = "redis://:hunter2@localhost"\nkafka-user = "clearing"')
    result = invoke(f"--config {tmp_path / 'crowdix.toml'} --help", KAFKA_PASSWORD="hunter2")
    assert "clearing" in result.output
    assert "hunter2" not in result.output
