import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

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
