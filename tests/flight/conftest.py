import json
import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def fly_command():
    """Runs `companion-sitl fly` as a user would."""

    def run(*words):
        command = [sys.executable, "-m", "sitl", "fly", *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True)
        done.json = json.loads(done.stdout) if "--json" in words and done.stdout else None
        return done

    return run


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
