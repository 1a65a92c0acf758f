"""The watchdog, the speed limit, the battery, and the autopilot's features that get in the way."""

import json
import os
from dataclasses import replace
from pathlib import Path

import pytest

from companion.doctor.account import Account
from companion.doctor.battery import fewest_cells
from companion.doctor.parameters import check_parameters
from companion.doctor.port import check_port
from companion.doctor.safeguards import check_router, check_speed_limit, check_watchdog
from companion.service.config import read_config
from hw.autopilot.state import LinkView
from tests.doctor.bench import SOUND, says
from tests.doctor.test_link import COPTER, FAST, PLANE

SCRIPTING = {"SCR_ENABLE": 0}
COPTER = replace(COPTER, firmware="ArduCopter 4.6.2", own_speed_mps=10, battery_capacity_mah=5000)
PLANE = replace(PLANE, firmware="ArduPlane 4.6.2", own_speed_mps=16, battery_capacity_mah=5000)


@pytest.fixture
def config(write):
    def make(version, **control):
        keys = "\n".join(f"{name} = {json.dumps(value)}" for name, value in control.items())
        head = (
            f'version = {version}\naircraft = "a.json"\nstate_dir = "state"\nnodes.allow_without_keys = true'
        )
        return read_config(
            write(
                "c.toml",
                f'{head}\n[autopilot]\nurl = "/dev/serial0"\n[control]\n{keys}',
            )
        )

    return make


@pytest.mark.parametrize(
    ("version", "control", "running", "status"),
    [
        (2, {"advisory": False}, True, "ok"),
        (2, {"advisory": False}, False, "fail"),
        (2, {"advisory": False, "accept_no_watchdog": True}, False, "ok"),
        (2, {"advisory": True}, False, "warn"),
        (1, {"advisory": False}, False, "warn"),
    ],
)
def test_only_a_new_config_that_commands_fails_without_the_watchdog(
    config, version, control, running, status
):
    view = LinkView(vehicle=COPTER, watchdog=running)
    says(check_watchdog(config(version, **control), view, SCRIPTING), status, "running")


@pytest.mark.parametrize(
    ("firmware", "values", "cure"),
    [
        ("ArduCopter 4.5.7", SCRIPTING, "companion watchdog --reboot"),
        ("ArduCopter 4.4.4", SCRIPTING, "upgrade"),
        ("ArduPlane 4.5.7", SCRIPTING, "upgrade"),
        ("ArduPlane 4.10.0", {}, "1 MB of flash"),
    ],
)
def test_the_cure_for_a_missing_watchdog_fits_the_autopilot(config, firmware, values, cure):
    found = check_watchdog(
        config(2, advisory=False), LinkView(vehicle=replace(COPTER, firmware=firmware)), values
    )
    says(found, "fail", cure=cure)
    assert "accept_no_watchdog = true" in found.cure


@pytest.mark.parametrize(
    ("version", "control", "vehicle", "expected"),
    [
        (1, {}, COPTER, ("warn", "10 m/s (WPNAV_SPEED)", "exceed_autopilot_speed")),
        (1, {}, PLANE, ("warn", "16 m/s (AIRSPEED_CRUISE)")),
        (1, {}, replace(COPTER, own_speed_mps=40), ("ok", "keeps to")),
        (1, {"exceed_autopilot_speed": True}, COPTER, ("ok", "above")),
        (1, {"exceed_autopilot_speed": False}, COPTER, ("ok", "keeps to")),
        (2, {}, COPTER, ("ok", "keeps to")),
    ],
)
def test_a_speed_above_the_autopilots_own_warns_unless_it_was_chosen(
    config, version, control, vehicle, expected
):
    says(check_speed_limit(config(version, **control), vehicle, FAST), *expected)


def test_behind_a_router_the_operator_is_seen_by_the_watchdog_or_a_sniffer(tmp_path):
    view = LinkView(vehicle=COPTER, system=7)
    url = "udpin:127.0.0.1:14591"
    assert check_router(url, view, tmp_path) == []
    folder = tmp_path / "etc/mavlink-router/config.d"
    folder.mkdir(parents=True)
    (folder / "a.conf").write_text("[General]\n# SnifferSysid = 7\nSnifferSysid = 1\n")
    assert check_router("/dev/serial0", view, tmp_path) == []
    says(*check_router(url, view, tmp_path), "warn", "hides", "SnifferSysid = 7")
    says(*check_router(url, replace(view, watchdog=True), tmp_path), "ok", "watchdog")
    (folder / "b.conf").write_text("[General]\r\nSnifferSysid=7\r\n")
    says(*check_router(url, view, tmp_path), "ok")


def judged(vehicle, values, aircraft=None, **view):
    found = check_parameters(LinkView(vehicle=vehicle, **view), SOUND | values, aircraft, advisory=False)
    return {finding.name: finding for finding in found}


@pytest.mark.parametrize("cells", [2, 3, 4, 6, 8, 12, 14])
def test_the_count_of_cells_is_never_too_high_and_right_for_a_full_pack(cells):
    assert fewest_cells(cells * 4.2) == fewest_cells(cells * 4.35) == cells
    assert all(fewest_cells(cells * cell_v) <= cells for cell_v in (3.1, 3.5, 3.8))


@pytest.mark.parametrize(
    ("vehicle", "values", "voltage_v", "expected"),
    [
        (COPTER, {"BATT_LOW_VOLT": 10.5}, 12.6, ("ok",)),
        (COPTER, {"BATT_LOW_VOLT": 10.5}, 15.2, ("fail", "cannot fire", "BATT_LOW_VOLT")),
        (COPTER, {"BATT_LOW_VOLT": 14}, 25.2, ("fail", "6 cells")),
        (COPTER, {"BATT_LOW_VOLT": 18}, 25.2, ("ok",)),  # lithium ion
        (COPTER, {"BATT_LOW_VOLT": 10.5, "BATT_LOW_MAH": 900}, 25.2, ("ok", "BATT_LOW_MAH")),
        (
            COPTER,
            {"BATT_LOW_VOLT": 0, "BATT_LOW_MAH": 900, "BATT_MONITOR": 3},
            16,
            ("fail", "needs a current"),
        ),
        (COPTER, {"BATT_LOW_VOLT": 10.5}, 4.9, ("warn", "no pack", "connect")),
        (COPTER, {"BATT_FS_LOW_ACT": 5}, 16, ("fail", "Terminate")),
        (COPTER, {"BATT_FS_LOW_ACT": 3}, 16, ("ok",)),
        (PLANE, {"BATT_FS_LOW_ACT": 3}, 16, ("fail", "Terminate")),
        (COPTER, {"BATT_FS_CRT_ACT": 5, "BATT_CRT_VOLT": 13}, 16, ("warn", "BATT_FS_CRT_ACT is 5")),
        (
            COPTER,
            {"BATT_LOW_VOLT": 10.5, "BATT_FS_CRT_ACT": 5, "BATT_CRT_VOLT": 13},
            16,
            ("fail", "Terminate"),
        ),
    ],
)
def test_a_failsafe_must_be_able_to_fire_and_to_save_the_aircraft(vehicle, values, voltage_v, expected):
    says(judged(vehicle, values, voltage_v=voltage_v)["battery failsafe"], *expected)


@pytest.mark.parametrize(
    ("mah", "file_wh", "values", "view", "expected"),
    [
        (5000, 74, {}, {"voltage_v": 16.7, "battery_left": 1}, ("ok", "5000 mAh")),
        (None, None, {}, {}, ("warn", "not set")),
        (3300, None, {}, {"voltage_v": 16.7}, ("warn", "default", "BATT_CAPACITY")),
        (3300, 49, {}, {"voltage_v": 16.7}, ("ok",)),
        (3300, 222, {}, {"voltage_v": 25.2}, ("warn", "73 Wh", "battery_wh")),
        (5000, None, {"BATT2_MONITOR": 4}, {}, ("warn", "battery 1 alone", "sum")),
        (5000, None, {}, {"voltage_v": 22.8, "battery_left": 1}, ("warn", "3.80 V a cell", "charge")),
        (5000, None, {}, {"voltage_v": 22.8, "battery_left": 1, "armed": True}, ("ok",)),
    ],
)
def test_a_percentage_that_would_mislead_is_pointed_out(mah, file_wh, values, view, expected):
    vehicle = replace(COPTER, battery_capacity_mah=mah)
    says(judged(vehicle, values, replace(FAST, battery_wh=file_wh), **view)["battery capacity"], *expected)


@pytest.mark.parametrize(
    ("vehicle", "values", "name", "expected"),
    [
        (COPTER, {}, "obstacle avoidance", None),
        (replace(COPTER, avoids_obstacles=True), {}, "obstacle avoidance", ("warn", "never pauses")),
        (COPTER, {"FS_OPTIONS": 16, "FS_THR_ENABLE": 1}, "radio failsafe", None),
        (COPTER, {"FS_OPTIONS": 2, "FS_THR_ENABLE": 1, "FS_GCS_ENABLE": 0}, "radio failsafe", None),
        (COPTER, {"FS_OPTIONS": 17, "FS_THR_ENABLE": 1}, "radio failsafe", ("warn", "transmitter")),
        (COPTER, {"FS_OPTIONS": 2, "FS_GCS_ENABLE": 1}, "radio failsafe", ("warn", "ground station")),
        (PLANE, {"FS_LONG_ACTN": 0, "THR_FAILSAFE": 1}, "radio failsafe", ("warn", "FS_LONG_ACTN is 0")),
        (PLANE, {"FS_LONG_ACTN": 0, "THR_FAILSAFE": 2}, "radio failsafe", None),
        (PLANE, {"FS_LONG_ACTN": 1, "THR_FAILSAFE": 1}, "radio failsafe", None),
        (COPTER, {"MIS_RESTART": 0}, "mission restart", None),
        (PLANE, {"MIS_RESTART": 1}, "mission restart", ("warn", "again", "MIS_RESTART to 0")),
        (PLANE, {"THROTTLE_NUDGE": 0, "MIN_GROUNDSPEED": 0}, "added airspeed", None),
        (PLANE, {"THROTTLE_NUDGE": 1}, "added airspeed", ("warn", "above half", "THROTTLE_NUDGE")),
        (PLANE, {"MIN_GNDSPD_CM": 1500}, "added airspeed", ("warn", "15 m/s", "MIN_GNDSPD_CM")),
        (PLANE, {"Q_ENABLE": 0}, "quadplane", None),
        (replace(PLANE, assist_speed_mps=11), {"Q_ENABLE": 1}, "quadplane", ("ok", "11 m/s")),
        (replace(PLANE, assist_speed_mps=17), {"Q_ENABLE": 1}, "quadplane", ("warn", "no room")),
        (PLANE, {"Q_ENABLE": 2}, "quadplane", ("warn", "lift motors", "Q_ENABLE to 1")),
    ],
)
def test_a_feature_that_changes_what_our_commands_do_is_named_only_when_on(vehicle, values, name, expected):
    found = judged(vehicle, values)
    if expected is None:
        assert name not in found
    else:
        says(found[name], *expected)


def test_modem_manager_is_a_risk_to_a_usb_port_until_udev_marks_it(tmp_path, monkeypatch):
    device = tmp_path / "ttyACM0"
    device.touch()
    monkeypatch.setattr(Path, "is_char_device", lambda _: True)
    account = Account.of_service(tmp_path)
    says(check_port(device, account, None, tmp_path)[-1], "ok")
    (tmp_path / "proc/612").mkdir(parents=True)
    (tmp_path / "proc/612/comm").write_text("ModemManager\n")
    says(check_port(device, account, None, tmp_path)[-1], "warn", "ModemManager", "udev")
    number = device.stat().st_rdev
    (tmp_path / "run/udev/data").mkdir(parents=True)
    (tmp_path / f"run/udev/data/c{os.major(number)}:{os.minor(number)}").write_text(
        "E:ID_MM_DEVICE_IGNORE=1\n"
    )
    says(check_port(device, account, None, tmp_path)[-1], "ok")
