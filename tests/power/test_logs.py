import random
import shutil
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pytest
from pymavlink import mavutil

from companion.errors import InputError
from companion.model.power import FixedWingPower
from companion.power.logs import frames
from companion.power.logs.read import read_log
from companion.power.logs.track import STEP_S, ReadOptions
from companion.power.survey import survey_logs
from tests.power import flights

FLIGHT = flights.fly(headings=(30,), hold_s=10)
WRITERS = {
    "new.bin": flights.write_dataflash,
    "OLD.BIN": partial(flights.write_dataflash, old=True),
    "new.log": flights.write_dataflash,
    "old.log": partial(flights.write_dataflash, old=True),
    "one.tlog": partial(flights.write_tlog, version=1),
    "two.tlog": flights.write_tlog,
    "signed.tlog": partial(flights.write_tlog, signed=True),
    "px4.ulg": partial(flights.write_ulog, imu_repeats=40),  # as dense as a real one: damage costs 64 kB
    "plain.csv": flights.write_csv,
}


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    return {name: write(folder / name, FLIGHT) for name, write in WRITERS.items()}


def assert_paper(result):
    assert result["best_range_speed_mps"] == pytest.approx(13.99, abs=0.15)
    assert result["wh_per_km"] == pytest.approx(8.055, rel=0.01)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_curve(name, logs, command):
    code, result = command("fit", logs[name])
    assert (code, result["warnings"]) == (0, [])
    assert_paper(result)


@pytest.mark.parametrize("name", ["new.bin", "two.tlog"])
def test_block_boundaries_and_the_files_name_do_not_matter(name, logs, monkeypatch, tmp_path):
    whole = read_log(logs[name], ReadOptions())
    monkeypatch.setattr(frames, "BLOCK_BYTES", 10_007)
    (tmp_path / "download").write_bytes(logs[name].read_bytes())
    progress = []
    pieces = read_log(tmp_path / "download", ReadOptions(progress=progress.append))
    assert (pieces.warnings, sum(progress)) == ([], logs[name].stat().st_size)
    np.testing.assert_allclose(pieces["north_mps"], whole["north_mps"])


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "plain.csv"])
def test_a_damaged_log_gives_what_can_be_read_with_a_warning(name, logs, tmp_path, command):
    data, shuffler = bytearray(logs[name].read_bytes()), random.Random(1)
    for share in (0.2, 0.4):
        at = int(share * len(data))
        data[at : at + 300] = shuffler.randbytes(257)
    (tmp_path / name).write_bytes(data[:-21])
    code, result = command("fit", tmp_path / name)
    assert code == 0
    assert "damaged" in result["warnings"][0]
    assert_paper(result)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_damage_ends_in_a_result_or_a_message(name, logs, tmp_path, command):
    shuffler = random.Random(name)
    for size in (0, 1, 17, 95, 700, 3000, 60_000, 60_000, 60_000):
        data = bytearray(logs[name].read_bytes()[:size])
        for _ in range(size // 200):
            data[shuffler.randrange(size)] = shuffler.randrange(256)
        (tmp_path / name).write_bytes(data)
        code, result = command("fit", tmp_path / name)
        assert code == 0 or (code == 2 and name in result)


@pytest.mark.parametrize(
    "write", [partial(flights.write_dataflash, vehicle="Plane"), partial(flights.write_tlog, vehicle_type=1)]
)
def test_a_fixed_wing_is_fitted_on_its_airspeed(write, tmp_path, command):
    curve = FixedWingPower(0.02, 1500)
    flight = flights.fly(speeds=(14, 17, 20), curve=curve, wind=(5, 0), headings=(0,))
    _, result = command("fit", write(tmp_path / "plane", flight))
    assert result["power"] == {
        "model": "fixed-wing",
        "c1": pytest.approx(0.02, rel=0.02),
        "c2": pytest.approx(1500, rel=0.02),
    }
    assert result["speed_range_mps"] == pytest.approx([9, 25], abs=0.2)


def test_a_csv_is_read_past_bad_cells_and_broken_rows(logs, tmp_path, command):
    lines = logs["plain.csv"].read_text().splitlines()
    lines[700], lines[900] = "90,3,#VALUE!,1", "\0" * 40 + lines[900]
    lines[800] += lines[801]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    _, result = command("fit", tmp_path / "log.csv")
    assert_paper(result)
    assert "2 rows were skipped. The first" in result["warnings"][0]
    assert "line 701" in result["warnings"][0]
    lines[-200] = '"' + lines[-200]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    assert "nothing was read after" in command("fit", tmp_path / "log.csv")[1]["warnings"][0]


@pytest.mark.parametrize("name", ["new.bin", "two.tlog", "px4.ulg"])
def test_a_log_that_is_only_cut_short_says_so(name, logs, tmp_path, command):
    (tmp_path / name).write_bytes(logs[name].read_bytes()[:-7])
    _, result = command("fit", tmp_path / name)
    assert "truncated" in result["warnings"][0]
    assert_paper(result)


@pytest.mark.parametrize("ending", [b"\n", b"\r"])
def test_a_text_log_may_have_any_line_ending(ending, logs, tmp_path, command):
    (tmp_path / "a.log").write_bytes(logs["new.log"].read_bytes().replace(b"\r\n", ending))
    assert_paper(command("fit", tmp_path / "a.log")[1])


def test_a_plane_and_a_copter_are_not_mixed(logs, tmp_path, command):
    plane = flights.write_dataflash(tmp_path / "plane.bin", FLIGHT, vehicle="Plane")
    assert "one aircraft at a time" in command("fit", plane, logs["new.bin"])[1]


def test_a_second_battery_is_announced_and_added_on_request(tmp_path, command):
    path = flights.write_dataflash(tmp_path / "two.bin", FLIGHT, second_battery_a=10.0)
    first, both = command("fit", path)[1], command("fit", path, "--battery", "1,2")[1]
    assert "--battery 1,2" in first["warnings"][0]
    assert both["min_power_w"] - first["min_power_w"] == pytest.approx(10 * flights.VOLTS, abs=1)
    assert "no battery 3" in command("fit", path, "--battery", "3")[1]


def test_any_csv_is_read_through_a_mapping(tmp_path, command):
    lines = ["Export of 30 June", "", "When;GS (km/h);Pack mV;I"]
    for row in flights.rows(FLIGHT):
        numbers = f"{row['speed_mps'] * 3.6:.2f};{row['voltage_v'] * 1000:.0f};{-row['current_a']:.2f}"
        lines.append(
            f"{datetime(2025, 6, 30, 23, 58) + timedelta(seconds=row['time_s'])};{numbers.replace('.', ',')}"
        )
    path = tmp_path / "export.csv"
    path.write_text("\r\n".join(lines), encoding="utf-16")
    assert "--column" in command("fit", path)[1]
    mapping = ["time_s=when", "speed_mps=GS (km/h)*0.277778", "voltage_v=Pack mV*0.001"]
    options = [f"--column={each}" for each in mapping]
    assert "negative" in command("fit", path, *options, "--column=current_a=I")[1]
    assert_paper(command("fit", path, *options, "--column=current_a=I*-1")[1])


def test_flights_joined_in_one_file_are_kept_apart(tmp_path, command):
    second = flights.fly(speeds=(18, 15, 12, 9, 6, 3, 0), headings=(30,), hold_s=10)
    joined = {name: np.concatenate([FLIGHT[name], second[name]]) for name in FLIGHT}
    assert_paper(command("fit", flights.write_csv(tmp_path / "all.csv", joined))[1])


@pytest.mark.parametrize(
    ("flight", "words"),
    [
        (flights.fly(speeds=(0,), hold_s=60), "hover only"),
        ({**FLIGHT, "current_a": 0 * FLIGHT["current_a"]}, "no current sensor"),
        ({name: values[900:950] for name, values in FLIGHT.items()}, "too short"),
        ({**FLIGHT, "speed_mps": 0 * FLIGHT["speed_mps"] + 8}, "one speed only"),
        ({**FLIGHT, "time_s": 1000 * FLIGHT["time_s"]}, "time is in ms"),
        ({**FLIGHT, "speed_mps": 100 * FLIGHT["speed_mps"]}, "cm/s"),
        ({**FLIGHT, "voltage_v": 1000 * FLIGHT["voltage_v"]}, "for mV or mA"),
    ],
)
def test_an_unusable_log_is_refused_with_its_reason(flight, words, tmp_path, command):
    code, error = command(
        "fit", flights.write_csv(tmp_path / "log.csv", flight), "--out", tmp_path / "a.json"
    )
    assert (code, words in error, "log.csv" in error) == (2, True, True)
    assert not (tmp_path / "a.json").exists()


def test_an_unusable_log_among_good_ones_is_named(logs, tmp_path, command):
    (tmp_path / "empty.csv").touch()
    code, result = command("fit", logs["plain.csv"], tmp_path / "empty.csv", logs["plain.csv"])
    assert (code, len(result["logs"]), "empty" in result["skipped"][0]["reason"]) == (3, 1, True)


def test_a_log_and_its_text_copy_count_once(logs, tmp_path, command):
    for name in ("new.bin", "new.log"):
        shutil.copy(logs[name], tmp_path)
    (tmp_path / "._new.bin").write_bytes(b"\0\5\26\7")  # as a Mac leaves on a card
    (code, both), (_, one) = command("fit", tmp_path), command("fit", logs["new.bin"])
    assert (code, both["legs"], both["best_range_interval_mps"]) == (
        0,
        one["legs"],
        one["best_range_interval_mps"],
    )
    assert "the same flight" in both["warnings"][0]


def test_a_log_that_cannot_be_opened_does_not_cost_the_others(logs, tmp_path):
    survey = survey_logs([tmp_path / "gone.bin", logs["plain.csv"]])
    assert (list(survey.skipped), survey.used) == ([tmp_path / "gone.bin"], [logs["plain.csv"]])


def test_a_files_name_cannot_steer_the_terminal(tmp_path, command):
    (tmp_path / "\x1b[2J.csv").touch()
    error = command("fit", tmp_path)[1]
    assert ("\x1b" in error, "\\x1b[2J.csv" in error) == (False, True)


def test_a_folder_in_the_way_of_one_output_leaves_no_other(logs, tmp_path, command):
    (out := tmp_path / "a.json").mkdir()
    code, error = command("fit", logs["plain.csv"], "--out", out, "--plot", tmp_path / "a.svg")
    assert (code, "a.json" in error, list(tmp_path.iterdir())) == (2, True, [out])


def test_a_newer_power_log_is_refused_by_name(tmp_path):
    (tmp_path / "power.csv").write_text("# uav-companion power log version=2\ntime_s\n")
    with pytest.raises(InputError, match="version 2"):
        read_log(tmp_path / "power.csv", ReadOptions())


@pytest.mark.parametrize(
    ("name", "speed_mps", "power_w"),
    [
        ("copter32_curr.bin", 5, 291),
        ("copter33_curr_10hz.bin", 0.5, 225),
        ("copter_auto_mission.tlog", 5, 168),
        ("m100/flight008_04ms.csv", 4, 495),
        ("m100/flight010_06ms.csv", 6, 460),
        ("m100/flight124_08ms.csv", 8, 455),
        ("m100/flight146_10ms.csv", 10, 450),
        ("m100/flight116_12ms.csv", 0.5, 469),
        ("m100", 8, 460),
    ],
)
def test_real_multirotor_logs_fit_and_admit_their_limits(shared, command, name, speed_mps, power_w):
    code, result = command("fit", shared / "real/logs" / name)
    assert code == 0
    assert np.polyval(result["power"]["coefficients"][::-1], speed_mps) == pytest.approx(power_w, rel=0.04)
    assert "determined" not in (result["min_power_verdict"], result["best_range_verdict"])


def test_no_wind_stretches_the_range_of_a_real_flat_curve(shared, command):
    _, result = command("fit", shared / "real/logs/copter_auto_mission.tlog")
    assert (result["winds"], result["speed_range_mps"]) == ([], pytest.approx([0, 6], abs=0.5))


def test_the_real_plane_is_fitted_on_airspeed(shared, command):
    _, result = command("fit", shared / "real/logs/plane_windy_2018.tlog")
    assert result["power"]["model"] == "fixed-wing"
    assert result["speed_range_mps"] == pytest.approx([13.7, 18.1], abs=0.5)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("refuse_no_current_plane.tlog", "no current sensor"),
        ("refuse_truncated_plane38.BIN", "(truncated"),
        ("refuse_short_copter315_text.log", "too short"),
        ("refuse_on_ground_px4_two_batteries.ulg", "never flies"),
    ],
)
def test_real_unusable_logs_are_refused(shared, command, name, words):
    code, error = command("fit", shared / "real/logs" / name)
    assert (code, words in error) == (2, True)


@pytest.mark.parametrize("name", ["copter32_curr.bin", "copter_auto_mission.tlog"])
def test_real_logs_read_as_pymavlink_reads_them(shared, name):
    path = shared / "real/logs" / name
    link = mavutil.mavlink_connection(str(path))
    powers_w = []
    while message := link.recv_match(type=["CURR", "SYS_STATUS"]):
        old = message.get_type() == "CURR"
        powers_w.append(
            message.Volt * message.Curr / 1e4
            if old
            else message.voltage_battery * message.current_battery / 1e5
        )
    link.close()
    ours_w = read_log(path, ReadOptions())["power_w"]
    assert np.nanmedian(ours_w) == pytest.approx(np.median(powers_w), rel=0.01)
    assert np.isfinite(ours_w).sum() * STEP_S == pytest.approx(237 if old else 419, rel=0.05)
