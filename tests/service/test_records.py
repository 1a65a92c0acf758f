"""What a flight leaves on disk, and what the size caps may take away."""

import json
import math
import os
import threading
import time
from itertools import pairwise

import pytest
from pymavlink import mavutil

from companion.control.messages import Memory
from companion.model.node import Node
from companion.service import override_file as memory
from companion.service.override_file import MemoryFile, read_memory, write_memory
from sitl.broker import find_mosquitto
from tests.service.flight import HOLDING, Flight
from tests.service.wire import PAUSE, SPEED, is_command


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """Two records: one cut off by a kill, and one with a restart, a pulled cable and a takeover."""
    if not find_mosquitto():
        pytest.skip("mosquitto is not installed")
    with Flight(tmp_path_factory.mktemp("flown"), [HOLDING, Node("next", ((70.0, 110.0),), 12.0)]) as flight:
        flight.take_off()
        flight.until(lambda: flight.acknowledged_bytes() > 30_000)
        events = flight.records[0] / "events.jsonl"
        flight.real_time = True
        flight.until(lambda: events.exists() and b"SetPause" in events.read_bytes())
        flight.real_time = False
        flight.kill()
        flight.restarted_s = flight.now.time_s + 0.1
        flight.start()
        flight.fly(4)
        flight.wire.pull()
        flight.fly(1)
        flight.wire.plug()
        flight.until(lambda: flight.north_m > 75)
        flight.operate("set_mode", "BRAKE")
        flight.operate("set_mode", "AUTO")
        flight.finish()
        assert flight.stop() == 0
    return flight


def read_tlog(folder):
    log = mavutil.mavlink_connection(str(folder / "flight.tlog"))
    try:
        return list(iter(log.recv_msg, None))
    finally:
        log.close()


def test_a_recorded_flight_replays_to_the_commands_that_were_on_the_wire(flown, companion):
    assert companion("replay", flown.records[0]).returncode == 0
    done = companion("replay", flown.records[1], "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["identical"], result["damaged_lines"]) == (0, True, 0)
    lines = map(json.loads, (flown.records[1] / "events.jsonl").read_bytes().splitlines())
    speeds = {round(line["is"]["speed_mps"], 3) for line in lines if line.get("out") == "SetSpeed"}
    assert speeds >= {sent.value for sent in flown.wire.since(flown.restarted_s, SPEED)} - {10.0} != set()
    assert result["commands"] > len(speeds)


def test_replay_names_a_difference_and_bears_a_torn_end(flown, companion, tmp_path):
    lines = (flown.records[1] / "events.jsonl").read_bytes().splitlines(keepends=True)
    last = max(index for index, line in enumerate(lines) if b'"out":"SetSpeed"' in line)
    path = tmp_path / "events.jsonl"

    path.write_bytes(b"".join(lines[:last]) + lines[last][:20])
    done = companion("replay", tmp_path)
    assert (done.returncode, "1 damaged" in done.stdout) == (0, True)

    lines[last] = lines[last].replace(b'"speed_mps":', b'"speed_mps":1')
    path.write_bytes(b"".join(lines))
    done = companion("replay", path)
    assert (done.returncode, "The commands differ" in done.stdout) == (3, True)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "not the start"), (b"\xff" * 99, "not the start"), (b'{"version":9}', "newer")],
)
def test_replay_refuses_what_is_no_record(companion, tmp_path, content, words):
    (tmp_path / "events.jsonl").write_bytes(content)
    done = companion("replay", tmp_path)
    assert (done.returncode, done.stdout, words in done.stderr) == (2, "", True)


def test_a_tlog_reads_with_pymavlink_even_after_a_kill(flown):
    for folder in flown.records:
        messages = read_tlog(folder)
        kinds = {message.get_type() for message in messages}
        assert {"HEARTBEAT", "AUTOPILOT_VERSION", "MISSION_ITEM_INT", "SYS_STATUS"} <= kinds
        assert "BAD_DATA" not in kinds
        assert all(0 <= later._timestamp - earlier._timestamp < 30 for earlier, later in pairwise(messages))
    logged = [
        (m.command, m.param2 if m.command == SPEED else m.param1)
        for m in messages
        if is_command(m, SPEED, PAUSE)
    ]
    assert [(kind, round(value, 3)) for kind, value in logged] == [
        (sent.command, sent.value) for sent in flown.wire.since(flown.restarted_s)
    ]
    last = next(m for m in reversed(messages) if m.get_type() == "GLOBAL_POSITION_INT")
    truth = min(flown.track, key=lambda truth: abs(truth.time_s - last.time_boot_ms / 1e3))
    assert math.isclose(last.lat / 1e7, truth.lat, abs_tol=1e-5)


def test_the_size_caps_never_delete_data_that_was_not_exported(prepare, companion):
    nodes = Node("out", ((20.0, 60.0),), 6.0), Node("kept", ((50.0, 90.0),), 6.0)
    flight = prepare(*nodes, config={"storage": {"data_mb": 0.001, "flights_mb": 0.001}})
    old, notes = flight.config.flights_dir / "0007-20200101T000000Z", flight.config.flights_dir / "my notes"
    for folder in (old, notes):
        folder.mkdir(parents=True)
        (folder / "file").write_bytes(bytes(5000))
    flight.take_off()
    flight.finish()
    words = ("export", "--config", flight.config.path, "--node", "out", "--out", flight.folder / "out")
    assert flight.meanwhile(lambda: companion(*words), pace=1).returncode == 0

    logged = len(flight.log)
    flight.operate("set_mode", "LAND")
    flight.until(lambda: not flight.now.armed)
    flight.real_time = True
    flight.until(lambda: "keeps what has not been exported" in flight.log[logged:])
    assert flight.served() == {"kept"}
    assert flight.stored_bytes() == flight.offered_bytes / 2
    assert [folder.name[:4] for folder in flight.records] == ["0008"]
    assert (notes / "file").exists()


def test_a_slow_sync_does_not_keep_the_next_override_from_the_file(tmp_path, monkeypatch):
    syncing, synced = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: syncing.set() or synced.wait(60))
    file = MemoryFile(tmp_path / "override.json")
    try:
        file.save(Memory(2.0))
        assert syncing.wait(60)
        file.save(Memory(2.0, paused=True))
        give_up_s = time.monotonic() + 30
        while not read_memory(tmp_path / "override.json").paused:
            assert time.monotonic() < give_up_s
            time.sleep(0.01)
    finally:
        synced.set()
        file.close()


def test_a_command_waits_for_its_override_but_not_for_a_stuck_disk(tmp_path, monkeypatch):
    path, unstuck = tmp_path / "override.json", threading.Event()
    monkeypatch.setattr(memory, "write_memory", lambda *given: unstuck.wait(60) and write_memory(*given))
    file = MemoryFile(path)
    file.save(Memory(2.0))
    file.wait_until_written()
    assert not path.exists()
    monkeypatch.setattr(memory, "_PATIENCE_S", 60)
    file.save(Memory(2.0, paused=True))
    threading.Timer(0.05, unstuck.set).start()
    file.wait_until_written()
    assert read_memory(path).paused
    file.close()
