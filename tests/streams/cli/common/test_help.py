import re
import shlex

import click
import pytest
from click.testing import CliRunner

from streams.cli import crowdix, main


def leaves(command, path=()):
    if not isinstance(command, click.Group):
        return [(path, command)]
    return [leaf for name, each in command.commands.items() for leaf in leaves(each, (*path, name))]


def flags(*arguments):
    return set(re.findall(r"(?m)^  (--[\w-]+)", CliRunner().invoke(crowdix, arguments).output))


@pytest.mark.parametrize(
    ("path", "command"), leaves(crowdix), ids=lambda each: " ".join(each) if type(each) is tuple else ""
)
def test_help_is_short_and_has_an_example_that_parses_and_help_all_has_every_option(path, command):
    options = {each.opts[0] for each in command.params if isinstance(each, click.Option)}
    common = flags(*path, "--help")
    assert flags(*path, "--help-all") == options >= common
    assert len(common) <= 30
    assert {each.opts[0] for each in command.params if each.required} & options <= common
    words = shlex.split(command.example)
    assert tuple(words[: len(path)]) == path
    command.make_context(path[-1], words[len(path) :])


def test_commands_are_grouped_by_task():
    output = CliRunner().invoke(crowdix, ["--help"]).output
    assert re.search(r"Try it:\n  demo .*\nAnalyse a history:\n  inspect ", output, re.DOTALL)
    assert set(re.findall(r"(?m)^  ([a-z][a-z-]+)  +[A-Z]", output)) == set(crowdix.commands)


def test_sample_overwrites_nothing_of_a_users(tmp_path, capsys):
    (tmp_path / "closes.csv").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        main(["sample", str(tmp_path)])
    assert "closes.csv: exists" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
