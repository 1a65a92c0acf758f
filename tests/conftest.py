import json
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from companion.cli.main import main
from sitl.ardupilot import find_binary

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Reference cases and other people's files, kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference files in ../shared are absent")
    return folder


@pytest.fixture(scope="session")
def companion():
    """Runs the `companion` command as a user would."""

    def run(*words, **options):
        command = [sys.executable, "-m", "companion.cli", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, **options)

    return run


def _real(kind):
    binary = find_binary(kind)
    if binary is None:
        pytest.skip(f"ardu{kind} is not on PATH, and ARDU{kind.upper()} does not name it")
    return binary


@pytest.fixture(scope="session")
def arducopter():
    return _real("copter")


@pytest.fixture(scope="session")
def arduplane():
    return _real("plane")


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def write(tmp_path):
    """Saves text, bytes or a JSON document, and gives its path."""

    def save(name, content):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def run(capsys):
    """A command in this process: its exit code, and its JSON document or its error message."""

    def call(*words):
        code = main([*map(str, words), "--json"])
        out, err = capsys.readouterr()
        assert not (out and err)
        return code, json.loads(out) if out else err

    return call


@pytest.fixture
def scenario_file(tmp_path):
    def write(*nodes, length_m=300):
        power = {"model": "polynomial", "coefficients": [390.95, -13.196, 0.0391, 0.07]}
        scenario = {
            "version": 1,
            "aircraft": {"power": power, "max_speed_mps": 18, "max_accel_mps2": 2.5},
            "route": {"length_m": length_m},
            "nodes": [
                dict(zip(("id", "start_m", "end_m", "transfer_s"), node, strict=True)) for node in nodes
            ],
        }
        path = tmp_path / "scenario.json"
        path.write_text(json.dumps(scenario))
        return path

    return write
