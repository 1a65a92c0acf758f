"""Faults of broker, radio, disk and clock: no acknowledged byte is lost, and the aircraft is not held."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from companion.model.node import Node
from companion.service.replay import replay
from tests.service.flight import CRUISE_MPS, HOLDING, SLOWING

NEXT = Node("next", ((130.0, 170.0),), 8.0)
LONG = Node("long", ((24.0, 34.0),), 90.0)
JUMPING_CLOCK = """
import time
true_s = time.time
time.time = lambda: true_s() + (-1.5e9, 3e8, -3600, 5)[int(3 * time.monotonic()) % 4]
time.time_ns = lambda: int(time.time() * 1e9)
"""
NO_SENSOR = """
import errno, smbus2
def absent(*_):
    raise OSError(errno.EREMOTEIO, "Remote I/O error")
smbus2.SMBus.open = absent
"""


def kill_broker(flight):
    flight.stage.mosquitto.kill()
    flight.broker_up = False


def start_broker(flight):
    flight.stage.mosquitto.start()
    flight.real_time = True  # both ends wait by their own clocks to reconnect
    flight.until(lambda: flight.stage.radio.aircraft_time_s > flight.now.time_s - 1, 30)
    flight.real_time, flight.broker_up = False, True


def test_the_aircraft_waits_out_a_restart_of_mosquitto(paused):
    flight = paused()
    kill_broker(flight)
    assert max(flight.fly(5)) < 0.4
    start_broker(flight)
    flight.finish()


def test_a_broker_that_stays_down_does_not_hold_the_aircraft(paused):
    flight = paused(Node("next", ((330.0, 370.0),), 8.0))
    kill_broker(flight)
    flight.until_speed(0.9 * CRUISE_MPS, limit_s=40)
    assert flight.stored_bytes() >= flight.acknowledged_bytes()
    start_broker(flight)
    flight.finish("next")


def test_a_vanished_node_is_given_up_and_the_next_is_served(paused):
    flight = paused(NEXT)
    flight.stage.nodes[0].vanished = True
    acknowledged = flight.acknowledged_bytes()
    flight.until_speed(2, limit_s=35)  # fade_s, and the start
    flight.finish("next")
    assert flight.stored_bytes() >= acknowledged + flight.world.reports[1].bytes_waiting
    assert "it sent nothing when granted the channel" in flight.log


def test_a_node_that_never_finishes_is_left_at_its_time_limit(paused):
    flight = paused(NEXT, node=LONG, config={"control": {"node_limit_s": 45}})
    flight.until(lambda: flight.north_m > 40, 55)
    flight.finish("next")


def test_lost_doubled_and_reordered_chunks_are_stored_once(prepare):
    flight = prepare(SLOWING, loss=0.1, duplicate=0.3, reorder=0.3)
    flight.take_off("--json")
    flight.finish()
    assert flight.stop() == 0
    counters = json.loads(flight.output)["counters"]
    assert counters["replayed"] > 10
    assert counters["mavlink_connections"] == 1
    assert counters["bytes_stored"] == flight.offered_bytes


def test_a_jumping_wall_clock_changes_nothing(slowed):
    flight = slowed(patch=JUMPING_CLOCK)
    flight.kill()
    flight.start()  # in mid-air, before any GPS time has been streamed
    flight.finish()
    assert flight.stop() == 0
    assert flight.log.count("autopilot: connected") == 2
    assert "no heartbeat" not in flight.log
    gps_date = time.strftime("%Y%m%d", time.gmtime(flight.gps_utc_s()))
    assert [folder.name[:13] for folder in flight.records] == [f"0001-{gps_date}", f"0002-{gps_date}"]


def test_a_dead_current_sensor_is_reported_and_costs_no_node(slowed):
    flight = slowed(patch=NO_SENSOR, config={"power": {"source": "ina226"}})
    flight.finish()
    flight.real_time = True
    flight.until(lambda: "Remote I/O error" in "".join(flight.ground_station_texts()), 30)


@pytest.fixture
def small_disk(tmp_path):
    """Gives the words that run a command with a 4 MB state folder, and that folder as seen from here."""
    state = tmp_path / "state"
    state.mkdir()
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("unshare or nsenter is not installed")
    mount = 'mount -t tmpfs -o size=4m small "$0" && echo && exec cat'
    words = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, state]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this user cannot mount a small file system")
        enter = ["nsenter", f"--target={holder.pid}", "--user", "--mount", "--preserve-credentials"]
        yield enter, Path(f"/proc/{holder.pid}/root{state}")


def fill(disk):
    with pytest.raises(OSError, match="No space"):
        (disk / "filler").write_bytes(bytes(5_000_000))


def test_a_full_disk_stops_acknowledgements_but_not_the_aircraft(small_disk, prepare):
    (enter, disk), flight = small_disk, prepare(HOLDING, Node("next", ((200.0, 240.0),), 8.0))
    flight.launcher[:0] = enter
    flight.take_off()
    flight.until(lambda: flight.acknowledged_bytes() > 30_000 and flight.speed_mps < 0.1)

    fill(disk)
    flight.real_time = True
    flight.until(lambda: "is full" in "".join(flight.ground_station_texts()), 15)
    flight.real_time = False
    acknowledged = flight.acknowledged_bytes()
    flight.kill()  # nothing can be added to the disk, and still the pause is known to be ours
    flight.start()
    flight.until_speed(0.9 * CRUISE_MPS, limit_s=45)
    assert flight.acknowledged_bytes() <= acknowledged + 2000  # one write may have been under way

    (disk / "filler").unlink()
    flight.until(lambda: flight.stage.nodes[1].acknowledged_s)
    assert flight.stop() == 0
    shutil.copytree(disk, flight.config.state_dir, dirs_exist_ok=True)
    assert flight.served() == {"next"}
    assert flight.stored_bytes() >= flight.acknowledged_bytes()
    assert replay(flight.records[-1]).first_difference is None


def test_the_summary_handler_answers_a_node_in_range(prepare):
    flight = prepare(Node("job", ((20.0, 60.0),), 3.0, compute_s=1.0))
    assert 'handler = "summary"' in flight.config.path.read_text()
    flight.take_off()
    flight.until(lambda: flight.stage.nodes[0].result_s)
    assert flight.north_m < 60
    (result,) = (flight.stage.nodes[0].folder / ".results").iterdir()
    assert json.loads(result.read_bytes())["bytes"] == flight.offered_bytes
    flight.finish()
