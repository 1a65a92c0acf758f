"""The firmware's parts on real MicroPython: the vectors, a board's own file systems, and a mock board."""

import json
import shutil
import subprocess

import mpy_cross
import pytest

from tests.micropython.bench import FIRMWARE, HEAP, MICROPYTHON, script, settings
from tests.wake.test_frames import RADIO_VECTORS, vectors

RADIO = {"call_key": bytes(range(32, 64)).hex(), "duty_cycle": 0.1, "answer_s": 0.06}


def test_every_file_compiles_for_a_board(tmp_path):
    compiler = mpy_cross.mpy_cross
    for path in [*FIRMWARE.rglob("*.py"), FIRMWARE.parents[1] / "examples/sensor.py"]:
        subprocess.run([compiler, "-o", tmp_path / "out.mpy", path], check=True)


def test_it_passes_the_protocols_vectors(tmp_path):
    wanted = {name: data.hex() for name, data in vectors("protocol.md").items()}
    radio = {name: data.hex() for name, data in RADIO_VECTORS.items()}
    place = {"lat": 47.3977419, "lon": -8.5455938, "height_m": 2.5, "radius_m": 60, "rate_bytes_per_s": 5000}
    text = json.dumps(settings(id="well/3", compute_s=0.5, priority=-1, **place))
    found = script("vectors.py", tmp_path, settings=text, **wanted, **radio)
    assert found == {
        "topic": "uavc/1/up/well%2F3",
        **{name: wanted[name] for name in ("file_id", "beacon", "chunk")},
        "ack": ["c0" * 8, 1, 2, 4, 1500, False, True, [wanted["file_id"], 0, [0, 4]], None],
        "results": {"e0e0e0e0e0e0e0e0.result": "ok"},
        "waiting": 3,
        "damaged_or_replayed_taken": 0,
        "call": [1_800_000_001, 473_950_000, -85_400_000, 14, 7, 90, [radio["wake"]]],
        "answer": radio["answer"],
    }


@pytest.mark.parametrize("system", ["VfsLfs2", "VfsFat"])
def test_a_file_is_hashed_once_and_never_deleted_after_a_change(tmp_path, system):
    assert script("hashing.py", tmp_path, "600k", system=system) == {
        "hashes_in_three_boots": 20,
        "waiting": 20 * 5000 + 1,
        "changed_files_kept": ["big-0", "empty"],
        "new_ids": True,
        "notes_left": [],
    }


def test_a_power_cut_at_any_write_to_flash_loses_and_invents_nothing(tmp_path):
    found = script("power_cuts.py", tmp_path, "200k")
    assert found["cuts"] > 20
    assert found["faults"] == []


@pytest.mark.parametrize("platform", ["esp32", "rp2"])
def test_on_a_mock_board_it_measures_sleeps_and_keeps_rejoining(tmp_path, platform):
    shutil.copy(FIRMWARE.parents[1] / "examples/sensor.py", tmp_path)
    wifi = {"ssid": "air", "password": "12345678", "country": "DE", "channel": 6, "address": "10.77.1.2"}
    (tmp_path / "node.json").write_text(json.dumps(settings(wifi=wifi, listen_s=13, sleep_s=87)))
    found = script("mock_board.py", tmp_path, "200k", platform=platform, run_s=1500)
    first, second = sorted(path.read_text() for path in (tmp_path / "outbox").glob("soil-*.csv"))
    assert first.splitlines()[:2] + second.splitlines()[-1:] == ["minute,moisture", "0,123", "19,123"]
    joins = [(at_s, value) for at_s, name, value in found["events"] if name == "connect"]
    assert joins[0][1] == ["air", "12345678", {"channel": 6} if platform == "rp2" else {}]
    assert joins[0][0] >= 540  # not before it has something to send
    assert [round(at_s - joins[0][0]) for at_s, _ in joins[:4]] == [0, 6, 12, 100]
    assert found["slept_s"] > 0.85 * 1500


@pytest.mark.parametrize(("halts", "cut_after_s"), [(True, (1, 20)), (False, (120, 122))])
def test_a_switched_pi_is_powered_when_called_and_asked_to_halt_before_the_cut(tmp_path, halts, cut_after_s):
    switch = {"power_pin": 25, "halt_pin": 26, "halted_pin": 27, "bytes": 1000}
    (tmp_path / "node.json").write_text(
        json.dumps(settings(radio=RADIO, switch=switch, listen_s=1.3, start_s=40))
    )
    found = script(
        "mock_board.py", tmp_path, "200k", platform="esp32", run_s=260, call_until_s=40, halts=halts
    )
    power = [(at_s, value) for at_s, name, value in found["events"] if name == "pin 25"]
    asked_s = next(at_s for at_s, name, value in found["events"] if name == "pin 26" and value)
    assert [value for _, value in power] == [1, 0]
    assert power[0][0] < 8
    assert asked_s > 40 + 40
    assert cut_after_s[0] <= power[1][0] - asked_s + 1.1 <= cut_after_s[1]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (None, "companion provision"),
        ("{", "commas"),
        (json.dumps(settings()).encode("utf-16"), "save it as UTF-8"),
        (json.dumps(settings(key="ab" * 31)), "64 hexadecimal"),
        (json.dumps(settings(lat="47,4")), "write a number"),
        (json.dumps(settings(lon=181)), "-180 to 180"),
        (json.dumps(settings(radius=5)), "unknown key radius"),
        (json.dumps(settings(host=None)), "host is missing"),
        (json.dumps(settings(version=2, new=1)), "newer"),
        (json.dumps(settings(folder=".")), "sent and deleted"),
        (json.dumps(settings(folder="sd/data")), "mount its card"),
        (json.dumps(settings(radio=RADIO | {"port": "absent"})), "radio.port"),
    ],
)
def test_bad_settings_get_one_line_and_exit_2(tmp_path, write, text, cure):
    if text:
        write("node.json", text)
    command = [MICROPYTHON, *HEAP, FIRMWARE / "main.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cure in done.stderr
    assert "abab" not in done.stderr
