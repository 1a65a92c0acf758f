"""What the doctor makes of a port, and of an autopilot with one thing wrong."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from companion.doctor.account import Account
from companion.doctor.autopilot import check_mission
from companion.doctor.parameters import NAMES, check_parameters
from companion.doctor.port import check_port
from companion.model.aircraft import Aircraft
from companion.model.node import NodeReport, Site
from companion.service.template import STARTER_AIRCRAFT
from hw.autopilot.mission_reader import MAX_ITEMS
from hw.autopilot.state import LinkView, Vehicle
from hw.mission import Command, MissionItem
from tests.doctor.bench import SOUND, says
from tests.hw.scripted import Scripted, mav, mission
from tests.hw.watch import in_loop

COPTER = Vehicle("ArduCopter 4.6.2", False, 10, 0.1, None, 2.5, 1, True)
PLANE = Vehicle("ArduPlane 4.6.2", True, 18, 12, 25, 0.7, None, False)
FAST = Aircraft(STARTER_AIRCRAFT.power, 18)
EVERY_PARAMETER = dict.fromkeys(NAMES, 0) | SOUND  # so that no read waits for a name that is absent


class Noisy(Scripted):
    """As heard at the wrong baud rate."""

    def step(self):
        self.write(b"\x00\x80\xf8")


class Slow(Scripted):
    def step(self):
        self.intervals_ms[mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT] = 500
        super().step()


@pytest.mark.parametrize(
    ("kind", "traits", "name", "expected"),
    [
        (Scripted, {"frozen": True}, "heartbeat", ("fail", "no heartbeat", "wiring")),
        (Noisy, {}, "heartbeat", ("fail", "none is MAVLink", "921600 baud")),
        (Scripted, {"autopilot": 12}, "firmware", ("fail", "PX4", "ArduCopter 4.0 to 4.7")),
        (Scripted, {"hears": lambda _: False}, "firmware", ("fail", "does not send its version", "RX pin")),
        (Scripted, {"key": bytes(32)}, "firmware", ("fail", "its version", "signing key")),
        (Scripted, {"version": (4, 1, 5)}, "firmware", ("warn", "cannot pause", "4.2")),
        (Slow, {}, "message rates", ("fail", "GLOBAL_POSITION_INT 2.0 of 10 Hz", "streamrate")),
        (Scripted, {"lat": 0}, "position", ("warn", "none yet", "GPS")),
        (Scripted, {"mission": ()}, "mission", ("warn", "none", "upload")),
        (Scripted, {"uploading": True}, "mission", ("fail", "could not be read", "upload")),
        (Scripted, {"mission": mission(1) * (MAX_ITEMS + 1)}, "mission", ("fail", "5001 items", "at most")),
    ],
)
@in_loop
async def test_each_fault_of_the_autopilot_is_named_with_its_cure(bench, kind, traits, name, expected):
    bench.edit("baud = 921600", "timeout_s = 1")
    async with bench.wired_to(kind(parameters=EVERY_PARAMETER, **traits)):
        for timeout_s in (1.5, 5, 20):  # a fault is waited out, and a busy machine needs longer
            found = (await bench.examine(timeout_s))[name]
            if expected[1] in found.detail:
                break
    says(found, *expected)


@pytest.mark.parametrize(
    ("vehicle", "values", "aircraft", "name", "expected"),
    [
        (COPTER, {"TUNE": 10}, None, "tuning knob", ("fail", "TUNE is 10", "TUNE to 0")),
        (COPTER, {"TUNE2": 61}, None, "tuning knob", ("fail", "TUNE2 is 61", "TUNE2 to 0")),
        (COPTER, {"TUNE": 4}, None, "tuning knob", ("ok",)),
        (COPTER, {}, STARTER_AIRCRAFT, "lean angle", ("ok", "30°")),
        (COPTER, {}, FAST, "lean angle", ("warn", "10.3 m/s; the best is 14.0", "ANGLE_MAX to about 4")),
        (COPTER, {"ANGLE_MAX": 4500}, FAST, "lean angle", ("ok", "45°")),
        (COPTER, {"ANGLE_MAX": 4500, "PSC_ANGLE_MAX": 20}, FAST, "lean angle", ("warn", "20°", "PSC_")),
        (COPTER, {"ANGLE_MAX": None, "ATC_ANGLE_MAX": 30}, FAST, "lean angle", ("warn", "30°", "ATC_")),
        (COPTER, {"ANGLE_MAX": 1200}, None, "lean angle", ("warn", "acceleration", "WPNAV_ACCEL")),
        (COPTER, {"ANGLE_MAX": None}, None, "lean angle", ("warn", "could not be read")),
        (COPTER, {}, None, "battery failsafe", ("ok", "BATT_LOW_VOLT 14")),
        (COPTER, {"BATT_FS_LOW_ACT": 0}, None, "battery failsafe", ("fail", "none", "BATT_FS_LOW_ACT")),
        (COPTER, {"BATT_LOW_VOLT": 0, "BATT_CRT_VOLT": 13}, None, "battery failsafe", ("fail", "none")),
        (
            PLANE,
            {"BATT_LOW_VOLT": 0, "BATT_CRT_MAH": 9, "BATT_FS_CRT_ACT": 1},
            None,
            "battery failsafe",
            ("ok",),
        ),
        (COPTER, {"BATT_MONITOR": 0}, None, "battery failsafe", ("fail", "not monitored", "BATT_MONITOR")),
        (PLANE, {"ARSPD_USE": 0}, FAST, "airspeed", ("warn", "no airspeed sensor", "ARSPD_USE")),
        (PLANE, {"ARSPD_USE": 1}, STARTER_AIRCRAFT, "airspeed", ("fail", "12 to 25", "AIRSPEED_MIN")),
    ],
)
def test_parameters_are_judged_by_each_releases_names_and_units(vehicle, values, aircraft, name, expected):
    values = {key: value for key, value in (SOUND | values).items() if value is not None}
    says(
        next(
            f for f in check_parameters(LinkView(vehicle=vehicle), values, aircraft, False) if f.name == name
        ),
        *expected,
    )


def test_a_missing_failsafe_only_warns_while_nothing_is_commanded():
    found = check_parameters(LinkView(vehicle=COPTER), {"BATT_MONITOR": 4}, None, advisory=True)
    says(next(f for f in found if f.name == "battery failsafe"), "warn", "none")


def test_a_mission_needs_a_waypoint_leg_and_should_pass_the_preloaded_nodes():
    near, far = (NodeReport(name, Site(47.2, lon, 60), 1, 1) for name, lon in (("near", 8), ("far", 8.01)))
    says(check_mission(LinkView(mission=mission(5)), [near]), "ok", "5 items, 555")
    says(check_mission(LinkView(mission=mission(5)), [near, far]), "warn", "1 of 2", "far: ")
    hop = (*mission(1), MissionItem(1, Command.TAKEOFF, lat=47, lon=8), MissionItem(2, Command.LAND))
    says(check_mission(LinkView(mission=hop), []), "fail", "no leg", "add a waypoint")


@pytest.fixture
def port(bench):
    """A pseudo-terminal, as serial0 of the bench's own root."""
    master, slave = os.openpty()
    for folder in ("dev", "proc/device-tree"):
        (bench.root / folder).mkdir(parents=True)
    (bench.root / "dev/serial0").symlink_to(os.ttyname(slave))
    yield bench.root / "dev/serial0"
    os.close(master)
    os.close(slave)


def findings(port, root):
    return {f.name: f for f in check_port(port, Account.of_service(root), None, root)}


def test_a_missing_port_is_answered_with_those_that_are_there(bench, port):
    says(
        findings(port.with_name("ttyS9"), bench.root)["serial device"],
        "fail",
        "not exist",
        "here: /dev/serial0",
    )
    says(findings(bench.path, bench.root)["serial device"], "fail", "not a serial device")


@pytest.mark.parametrize(
    ("path", "text", "expected"),
    [
        ("proc/cmdline", "console=tty1 earlyconsole=serial0 rootwait", ("ok",)),
        (
            "proc/cmdline",
            "console=serial0,115200 console=tty1",
            ("fail", "kernel's console", "do_serial_cons 1"),
        ),
        ("etc/systemd/system/getty.target.wants/serial-getty@ttyS7.service", "", ("ok",)),
        (
            "etc/systemd/system/getty.target.wants/serial-getty@serial0.service",
            "",
            ("fail", "login", "disable"),
        ),
    ],
)
def test_a_console_on_the_port_is_found(bench, port, path, text, expected):
    (bench.root / path).parent.mkdir(parents=True, exist_ok=True)
    (bench.root / path).write_text(text)
    says(findings(port, bench.root)["serial console"], *expected)


@pytest.mark.parametrize(
    ("model", "name", "cure"),
    [("5 Model B", "ttyAMA10", "/dev/ttyAMA0"), ("4 Model B", "ttyS0", "disable-bt")],
)
def test_the_wrong_uart_of_a_pi_is_named(bench, port, monkeypatch, model, name, cure):
    (bench.root / "proc/device-tree/model").write_text(f"Raspberry Pi {model}\0")
    port.unlink()
    port.with_name(name).touch()
    port.symlink_to(name)
    monkeypatch.setattr(Path, "is_char_device", lambda _: True)
    says(findings(port, bench.root)["serial device"], "warn", cure=cure)


@in_loop
async def test_a_port_that_another_program_reads_is_not_opened(bench):
    autopilot = Scripted()
    async with bench.wired_to(autopilot):
        holder = f"import os; os.open({bench.url!r}, os.O_RDWR | os.O_NOCTTY); print(flush=True); input()"
        with subprocess.Popen([sys.executable, "-c", holder], stdin=-1, stdout=-1) as other:  # noqa: ASYNC220
            other.stdout.readline()
            (bench.root / "proc").mkdir()
            (bench.root / f"proc/{other.pid}").symlink_to(f"/proc/{other.pid}")
            found = await bench.examine()
            other.kill()
    says(found["serial console"], "fail", f"process {other.pid}", "mavlink-router")
    says(found["heartbeat"], "skip")
    assert autopilot.received == []
