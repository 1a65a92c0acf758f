import math
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from companion.errors import InputError
from hw.mission import Command
from sitl.aircraft import AircraftSetup, SimulationError, Wind, threaded_aircraft
from sitl.ardupilot import find_binary, identify
from sitl.operator import Operator, fly_mission
from tests.sitl.trials import east_north, mission, older_copter, waypoint

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
LOOKS_REAL = b"\n# ArduCopter V4.6.2 (0) SIM_SPEEDUP\0"


def program(folder, content, mode=0o755):
    path = folder / "arducopter"
    path.write_bytes(content)
    path.chmod(mode)
    return path


def start(setup):
    with threaded_aircraft(setup):
        pass


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize(
    ("content", "mode", "cause"),
    [
        (b"", 0o755, "is empty"),
        (b"#!/bin/sh\n", 0o755, "not ArduCopter or ArduPlane SITL"),
        (b"ArduCopter V4.6.2\0", 0o755, "not ArduCopter or ArduPlane SITL"),  # firmware for a board
        (LOOKS_REAL, 0o644, "chmod"),
        (LOOKS_REAL, 0o755, "Exec format error"),
        (b"#!/bin/sh\necho no such model; exit 1" + LOOKS_REAL, 0o755, "did not start.*no such model"),
    ],
)
def test_a_bad_binary_is_named_with_its_fault(tmp_path, content, mode, cause):
    with pytest.raises(InputError, match=f"arducopter: .*{cause}"):
        start(AircraftSetup(program(tmp_path, content, mode)))


def test_a_missing_binary_or_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        identify(tmp_path / "absent")
    with pytest.raises(InputError, match="Is a directory"):
        identify(tmp_path)


def test_a_copter_binary_cannot_fly_a_fixed_wing(tmp_path):
    with pytest.raises(InputError, match="Give arduplane"):
        start(AircraftSetup(program(tmp_path, LOOKS_REAL), fixed_wing=True))


def test_a_binary_is_found_by_variable_and_then_on_path(tmp_path, monkeypatch):
    path = program(tmp_path, LOOKS_REAL)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("ARDUCOPTER", str(path))
    assert find_binary("copter") == path
    monkeypatch.delenv("ARDUCOPTER")
    assert find_binary("copter") is None
    monkeypatch.setenv("PATH", str(tmp_path))
    assert find_binary("copter") == path
    assert identify(Path("arducopter")).name == "ArduCopter 4.6.2"


@pytest.mark.parametrize(
    "setup",
    [
        {"speedup": 0},
        {"speedup": float("nan")},
        {"home": (91, 0, 0)},
        {"wind": Wind(-1)},
        {"parameters": {"wpnav speed\n": 1}},
        {"parameters": {"WPNAV_SPEED": float("inf")}},
        {"parameters": {"WPNAV_ACCEL": 0}},
    ],
)
def test_an_impossible_setup_is_refused(setup):
    with pytest.raises(InputError):
        start(AircraftSetup(**setup))


@linux
@pytest.mark.ardupilot
def test_instances_run_side_by_side_on_loopback_and_leave_nothing(arducopter, arduplane):
    with threaded_aircraft(AircraftSetup(arducopter, speedup=20)) as one:
        with threaded_aircraft(AircraftSetup(arduplane, speedup=20)) as other:
            assert (one.fixed_wing, other.fixed_wing) == (False, True)
            for aircraft in (one, other):
                with Operator(aircraft.operator_url) as operator:
                    operator.sleep(15)
                assert local_addresses(aircraft.aircraft.pid) == {"0100007F"}
        assert not alive(other.aircraft.pid)
        assert not other.aircraft.folder.exists()


def local_addresses(pid):
    held = {link.readlink().name for link in Path(f"/proc/{pid}/fd").iterdir()}
    tables = (Path(f"/proc/net/{name}") for name in ("tcp", "udp", "tcp6", "udp6"))
    rows = [line.split() for table in tables if table.exists() for line in table.read_text().splitlines()[1:]]
    return {row[1].split(":")[0] for row in rows if f"socket:[{row[9]}]" in held}


@linux
@pytest.mark.ardupilot
def test_it_dies_with_its_parent_even_while_held(arducopter, tmp_path):
    script = """
import pathlib, sys
from sitl.aircraft import AircraftSetup, threaded_aircraft
with threaded_aircraft(AircraftSetup(pathlib.Path(sys.argv[1]))) as running:
    running.hold()
    print(running.aircraft.pid, flush=True)
    input()
"""
    pipes = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "env": {**os.environ, "TMPDIR": str(tmp_path)},
    }
    with subprocess.Popen([sys.executable, "-c", script, arducopter], **pipes) as parent:
        pid = int(parent.stdout.readline())
        assert alive(pid)
        parent.kill()
    deadline = time.monotonic() + 20
    while alive(pid) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not alive(pid)


@pytest.mark.ardupilot
def test_clients_learn_of_its_death(arducopter):
    with threaded_aircraft(AircraftSetup(arducopter, speedup=10)) as running:  # noqa: SIM117
        with Operator(running.operator_url) as operator:
            os.kill(running.aircraft.pid, signal.SIGKILL)
            with pytest.raises(SimulationError, match="The aircraft has"):
                operator.sleep(1000)


def test_the_built_in_autopilot_refuses_what_only_ardupilot_can_do(tmp_path):
    with pytest.raises(InputError, match="no QuadPlane"):
        start(AircraftSetup(vtol=True))
    with pytest.raises(InputError, match="no Lua"):
        start(AircraftSetup(scripts=[tmp_path / "a.lua"]))


@pytest.mark.parametrize(
    ("setup", "cause"),
    [
        ({"scripts": [Path("absent.lua")]}, r"absent\.lua: No such file"),
        ({"scripts": [Path("a/x.lua"), Path("b/x.lua")]}, "a name of its own"),
        ({"scripts": [Path("x.txt")]}, r"ends in \.lua"),
        ({"vtol": True}, "QuadPlane. Give arduplane"),
    ],
)
def test_a_script_or_model_that_cannot_run_is_refused(tmp_path, setup, cause):
    with pytest.raises(InputError, match=cause):
        start(AircraftSetup(program(tmp_path, LOOKS_REAL), **setup))


@linux
def test_a_release_that_insists_on_its_rc_port_starts_without_holding_it(tmp_path):
    source = """
import socket, sys
rc = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
rc.bind(("127.0.0.1", int(sys.argv[sys.argv.index("--rc-in-port") + 1])))
print("bound to port", rc.getsockname()[1], flush=True)
"""
    (tmp_path / "fake.py").write_text(source)
    shell = f'#!/bin/sh\nexec {sys.executable} {tmp_path}/fake.py "$@"'.encode()
    with pytest.raises(InputError, match=r"bound to port 0\)"):
        start(AircraftSetup(program(tmp_path, shell + LOOKS_REAL.replace(b"4.6.2", b"4.3.8"))))
    with pytest.raises(InputError, match="already in use"):
        start(AircraftSetup(program(tmp_path, shell + LOOKS_REAL)))


@linux
@pytest.mark.ardupilot
@pytest.mark.parametrize("release", ["4.3", "4.5"])
def test_an_older_copter_flies_and_stays_on_loopback(release):
    with threaded_aircraft(AircraftSetup(older_copter(release), speedup=100)) as aircraft:
        track = fly_mission(
            aircraft, mission(waypoint(0, 60, 10), waypoint(0, 70, 10), height_m=10), until_item=3
        )
        assert local_addresses(aircraft.aircraft.pid) == {"0100007F"}
    assert east_north(track[-1])[1] > 50


@pytest.mark.ardupilot
def test_a_script_runs_from_boot(arducopter, write):
    script = write("hello.lua", "local function f() gcs:send_text(6, 'hello') return f, 1000 end return f()")
    with (
        threaded_aircraft(AircraftSetup(arducopter, speedup=20, scripts=[script])) as aircraft,
        Operator(aircraft.operator_url) as operator,
    ):
        operator.wait_until(lambda: operator.texts.count("hello") >= 2, 60)


@pytest.mark.ardupilot
def test_a_quadplane_rises_straight_up_and_then_flies_on_its_wing(arduplane):
    items = mission(waypoint(0, 900), waypoint(0, 2000))
    items[1] = replace(items[1], command=Command.VTOL_TAKEOFF)
    with threaded_aircraft(AircraftSetup(arduplane, speedup=100, vtol=True)) as aircraft:
        track = fly_mission(aircraft, items, until_item=3, timeout_s=200)
    top = [sample for sample in track if sample.mission_seq == 1][-1]
    assert top.height_m == pytest.approx(30, abs=2)
    assert math.hypot(*east_north(top)) < 5
    assert track[-1].airspeed_mps == pytest.approx(25, abs=1.5)
