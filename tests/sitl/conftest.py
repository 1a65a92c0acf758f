import json
import subprocess
import sys

import pytest

BOTH = ["built-in", pytest.param("real", marks=pytest.mark.ardupilot)]


@pytest.fixture(scope="session", params=BOTH)
def copter(request):
    """A binary for AircraftSetup: None, and then real ArduCopter."""
    return request.getfixturevalue("arducopter") if request.param == "real" else None


@pytest.fixture(scope="session", params=BOTH)
def plane(request):
    return request.getfixturevalue("arduplane") if request.param == "real" else None


@pytest.fixture(scope="session")
def fly_command():
    """Runs `companion-sitl fly` as a user would."""

    def run(*words):
        command = [sys.executable, "-m", "sitl", "fly", *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True)
        done.json = json.loads(done.stdout) if "--json" in words and done.stdout else None
        return done

    return run
