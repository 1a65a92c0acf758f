import errno
import math
import os
import threading
import time

import numpy as np
import pytest

from companion.power.logger import PowerLogger
from companion.power.settings import SensorSection
from hw.autopilot.state import Fix
from hw.sensors.bus import SystemClock
from sitl.i2c import SENSORS, Rig
from tests.power import flights
from tests.power.flights import read_power_log


def fix_at(time_s, current_a=20.0):
    return Fix(time_s, 47, 8, 30, 3, 4, 0, voltage_v=16.0, current_a=current_a)


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Bench:
    def __init__(self, name, folder):
        self.rig = Rig(SENSORS[name])
        self.logger = PowerLogger(SENSORS[name], self.rig.bus)
        self.logger.start(folder / "power.csv")
        self.time_s, self.sampled = 100.0, name != "autopilot"

    def fly(self, duration_s, current_a=20.0):
        for _ in range(duration_s * 10):
            self.time_s += 0.1
            self.logger.update(fix_at(self.time_s, current_a))
            self.rig.feed(self.time_s, current_a, 16)
        wait_for(lambda: not self.sampled or self.rig.clock.now_s() > self.time_s - 0.05)


@pytest.mark.parametrize("name", SENSORS)
def test_the_log_holds_50_hz_of_flight_time_or_each_autopilot_report(name, tmp_path):
    bench = Bench(name, tmp_path)
    bench.fly(10)
    assert bench.logger.power_w == pytest.approx(320, abs=4)
    assert bench.logger.fault is None
    bench.logger.close()
    rows = read_power_log(tmp_path / "power.csv")
    times_s = np.array([float(row["time_s"]) for row in rows])
    assert (times_s[0], times_s[-1]) == pytest.approx((100.1, 110), abs=0.15)
    assert 0 < np.diff(times_s).min() <= np.diff(times_s).max() <= (0.101 if name == "autopilot" else 0.02)
    assert {(row["speed_mps"], row["height_m"], row["flag"]) for row in rows} == {("5.00", "30.00", "")}


@pytest.mark.parametrize(
    ("flag", "fault", "cure"),
    [
        ("stuck", {"held_output_v": 3.8}, {"held_output_v": None}),
        ("unplugged", {"held_output_v": 0.0}, {"held_output_v": None}),
        ("saturated", {"gain": 1.6}, {"gain": 1.0}),
        ("supply", {"supply_v": 4.0}, {"supply_v": 5.0}),
        ("mismatch", {"gain": 0.6}, {"gain": 1.0}),
    ],
)
def test_a_fault_is_flagged_while_it_lasts(flag, fault, cure, tmp_path):
    bench = Bench("ads1115", tmp_path)
    bench.fly(2)
    vars(bench.rig).update(fault)
    bench.fly(8)
    assert bench.logger.fault
    assert (bench.logger.power_w is None) == (flag != "mismatch")
    vars(bench.rig).update(cure)
    bench.fly(8)
    assert bench.logger.fault is None
    bench.logger.close()
    flags = [row["flag"] for row in read_power_log(tmp_path / "power.csv")]
    assert (flags[60], flags[9 * 60], flags[-1]) == ("", flag, "")


def test_bus_errors_are_logged_and_recovered_from(tmp_path):
    bench = Bench("ads1115", tmp_path)
    chip = bench.rig.bus.devices.pop(0x48)
    bench.fly(2)
    assert "0x48" in bench.logger.fault
    bench.rig.bus.devices[0x48] = chip
    bench.fly(2)
    bench.logger.close()
    rows = read_power_log(tmp_path / "power.csv")
    assert (rows[60]["flag"], rows[60]["current_a"], rows[-1]["flag"]) == ("bus_error", "", "")


def test_a_hung_bus_stalls_nobody_and_the_flight_is_still_logged(tmp_path):
    released = threading.Event()

    class HungBus:
        close = released.set

        def write_i2c_block_data(self, *_):
            released.wait()
            raise OSError(errno.ETIMEDOUT, "timed out")

    logger = PowerLogger(SENSORS["ads1115"], HungBus())
    logger.start(tmp_path / "power.csv")
    for step in range(50):
        logger.update(fix_at(step / 10))
    wait_for(lambda: "hangs" in (logger.fault or ""))
    logger.close()
    assert [row["flag"] for row in read_power_log(tmp_path / "power.csv")] == ["bus_error"] * 49


def test_a_hung_then_full_disk_stalls_nobody_and_loses_nothing(tmp_path, monkeypatch):
    released, write = threading.Event(), os.write

    def full(handle, data):
        released.wait()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "write", full)
    bench = Bench("autopilot", tmp_path)
    bench.fly(5)
    released.set()
    wait_for(lambda: "No space" in (bench.logger.fault or ""))
    monkeypatch.setattr(os, "write", write)
    wait_for(lambda: bench.logger.fault is None)
    bench.logger.close()
    assert len(read_power_log(tmp_path / "power.csv")) == 50


def test_rows_are_synced_unasked_and_an_old_log_is_kept(tmp_path, monkeypatch):
    (tmp_path / "power.csv").write_text("earlier")
    synced_sizes = []
    monkeypatch.setattr(os, "fsync", lambda handle: synced_sizes.append(os.fstat(handle).st_size))
    bench = Bench("ads1115", tmp_path)
    bench.fly(3)
    path = tmp_path / "power-2.csv"
    wait_for(
        lambda: path.exists() and len(read_power_log(path)) > 170 and path.stat().st_size in synced_sizes
    )
    bench.logger.close()
    assert (tmp_path / "power.csv").read_text() == "earlier"


def test_on_the_system_clock_rows_bear_the_autopilots_time_through_a_reboot(tmp_path):
    rig = Rig(SENSORS["pcf8591"])
    rig.feed(0, 20, 16)
    rig.clock.reach(math.inf)
    logger = PowerLogger(SENSORS["pcf8591"], rig.bus, SystemClock())
    logger.start(path := tmp_path / "power.csv")
    for boot_s in (5000, 3):
        zero_s = time.monotonic() - boot_s

        def logged(boot_s=boot_s, zero_s=zero_s):
            logger.update(fix_at(time.monotonic() - zero_s))
            return path.exists() and any(
                0 <= float(row["time_s"]) - boot_s < 30 for row in read_power_log(path)
            )

        wait_for(logged)
    logger.close()


def test_an_autopilot_without_a_monitor_is_a_fault():
    logger = PowerLogger(SensorSection())
    logger.update(fix_at(1, None))
    assert (logger.power_w, "BATT_MONITOR" in logger.fault) == (None, True)


def test_a_torn_log_fits_without_its_saturated_legs(tmp_path, command):
    section = SENSORS["ads1115"]
    rig = Rig(section)
    logger = PowerLogger(section, rig.bus)
    logger.start(tmp_path / "flight-1" / "power.csv")
    for row in flights.rows(flights.fly(speeds=(0, 4, 8, 12, 15, 21), headings=(0,), hold_s=10)):
        motion = (row[name] for name in ("height_m", "north_mps", "east_mps", "climb_mps"))
        logger.update(Fix(row["time_s"], 47, 8, *motion, voltage_v=flights.VOLTS))
        rig.feed(row["time_s"], row["current_a"], flights.VOLTS)
    wait_for(lambda: rig.clock.now_s() > row["time_s"] - 0.05)
    logger.close()
    path = tmp_path / "flight-1" / "power.csv"
    path.write_bytes(path.read_bytes()[:-33] + bytes(4096))
    code, result = command("fit", tmp_path)
    assert (code, result["speed_range_mps"]) == (0, pytest.approx([0, 15], abs=0.1))
    assert result["min_power_speed_mps"] == pytest.approx(7.74, abs=0.15)
    assert "saturated" in result["warnings"][0]
