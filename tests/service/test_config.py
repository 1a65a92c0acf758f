"""A bad setup stops `companion run` with one message that gives the cure."""

import socket

import pytest

from companion.cli.main import main
from companion.formats.aircraft import write_aircraft
from tests.service.flight import AIRCRAFT

CONFIG = """
aircraft = "aircraft.json"
state_dir = "state"
[autopilot]
url = "{folder}/serial"
[broker]
port = {port}
[nodes]
allow_without_keys = true
[status]
page = false
[control]
advisory = false
"""


@pytest.fixture
def config(tmp_path):
    """Its serial port is absent, and its broker's port is ours and takes no connection."""
    write_aircraft(tmp_path / "aircraft.json", AIRCRAFT)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        path = tmp_path / "companion.toml"
        path.write_text(CONFIG.format(folder=tmp_path, port=held.getsockname()[1]))
        yield path


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("advisory", "advisary", "control: unknown key 'advisary'; did you mean 'advisory'?"),
        ("[control]", "[controls]", "did you mean 'control'?"),
        ("advisory = false", "baud = 57600", "it belongs under 'autopilot'"),
        ("advisory = false", 'advisory = "no"', "control.advisory: expected `bool`"),
        ("advisory = false", "node_limit_s = inf", "control.node_limit_s"),
        ("advisory = false", "advisory = False", "line 13"),
        ("advisory = false", '[jobs]\nhandler = "sumary"', "give summary"),
        ('state_dir = "state"', "", "state_dir"),
        ('state_dir = "state"', 'state_dir = "aircraft.json"', "state_dir"),
        ('state_dir = "state"', 'state_dir = "state"\nversion = 3', "upgrade"),
        ('state_dir = "state"', 'state_dir = "state"\nname = ""', "name"),
        ('state_dir = "state"', 'state_dir = "a\\u0000b"', "state_dir"),
        ('"aircraft.json"', '"absent.json"', "absent.json"),
        ('"aircraft.json"', '"~no-such-user/a.json"', "no-such-user"),
        ("allow_without_keys = true", "", "set either keys_file"),
        ("allow_without_keys = true", 'keys_file = "absent.json"', "absent.json"),
        ("[nodes]", 'password_file = "aircraft.json"\n[nodes]', "needs a username"),
        ("[broker]", "baud = -1\n[broker]", "baud"),
    ],
)
def test_a_bad_config_gives_one_message(config, capsys, right, wrong, words):
    config.write_text(config.read_text().replace(right, wrong))
    assert main(["run", "--config", str(config)]) == 2
    out, error = capsys.readouterr()
    assert (out, len(error.splitlines())) == ("", 1)
    assert words in error


def test_the_command_itself_suggests_the_right_key(config, companion):
    config.write_text(config.read_text().replace("allow_without_keys", "allow_without_key"))
    for command in ("run", "release"):
        done = companion(command, "--config", config)
        assert (done.returncode, done.stdout) == (2, "")
        assert done.stderr.startswith(f"companion {command}: {config}: nodes: unknown key")
        assert done.stderr.endswith("did you mean 'allow_without_keys'?\n")
    assert not (config.parent / "state").exists()


def test_a_foreign_file_in_the_stores_place_is_left_as_it_is(config, capsys):
    store = config.parent / "state" / "data.sqlite"
    store.parent.mkdir()
    store.write_text("my notes\n" * 100)
    assert main(["run", "--config", str(config)]) == 2
    assert "not a uav-companion store" in capsys.readouterr().err
    assert store.read_text() == "my notes\n" * 100


@pytest.mark.parametrize("timeout", ["0", "nan", "inf"])
def test_release_refuses_a_timeout_that_cannot_work(config, capsys, timeout):
    assert main(["release", "--config", str(config), "--timeout", timeout]) == 2
    assert "--timeout" in capsys.readouterr().err
