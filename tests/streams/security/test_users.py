import pytest
from click.testing import CliRunner

from streams.cli import crowdix
from streams.errors import InputError
from streams.security.users import User, Users, add_user, digest

DIGEST = f'token_sha256 = "{"0" * 64}"'


def test_command_prints_a_token_that_the_file_knows_and_does_not_hold(tmp_path):
    path, name = tmp_path / "users.toml", 'Zoë "]\\ at M.2'
    result = CliRunner().invoke(crowdix, ["token", name, "--as", "member", "--of", "M.2", "--http-users", str(path)])
    token = result.stdout.strip()
    assert Users(path).find(digest(token.encode())) == User(name, "member", "M.2")
    assert token not in path.read_text()
    with pytest.raises(InputError, match="has a token already"):
        add_user(path, User(name, "operator"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_token_is_added_to_a_file_as_an_editor_has_saved_it(tmp_path, encoding):
    (path := tmp_path / "users.toml").write_bytes(f'["Åsa"]\r\nrole = "viewer"\r\n{DIGEST}'.encode(encoding))
    token = add_user(path, User("night", "operator"))
    assert (Users(path).find("0" * 64).name, Users(path).find(digest(token.encode())).name) == ("Åsa", "night")


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (f'[a]\nrole = "admin"\n{DIGEST}', r"\[a\].*'admin'"),
        (f'[a]\nrole = "member"\n{DIGEST}', "needs a member"),
        (f'[a]\nrole = "viewer"\nmember = "M2"\n{DIGEST}', "takes no member"),
        (f'[a]\nrole = "viewer"\n{DIGEST}\n[b]\nrole = "operator"\n{DIGEST}', r"\[b\] has the token of \[a\]"),
        ("[a", "cannot be read as TOML"),
    ],
)
def test_bad_file_stops_a_start_and_in_a_running_worker_lets_nobody_in(tmp_path, caplog, content, error):
    token, path = add_user(tmp_path / "users.toml", User("night", "operator")), tmp_path / "users.toml"
    users, good = Users(path), path.read_text()
    path.write_text(f"{good}\n{content}")
    with pytest.raises(InputError, match=error):
        Users(path)
    assert users.find(digest(token.encode())) is None and "no named token is accepted" in caplog.text
    path.write_text(good)
    assert users.find(digest(token.encode())).name == "night"
