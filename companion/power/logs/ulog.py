"""PX4 logs, through pyulog."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from companion.errors import InputError
from companion.power.logs.track import Numbers, ReadOptions, Recorder, Records, Track, battery_power

MAGIC = b"ULog"
_TOPICS = ["battery_status", "vehicle_local_position", "airspeed_validated", "airspeed", "vehicle_status"]
_FIXED_WING = 2
_KINDS = re.compile(b"[ABCDFILMOPQRS]")


def read(path: Path, options: ReadOptions) -> Track:
    from pyulog import ULog

    recorder = Recorder(str(path), options)
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints what it skips
            log = ULog(str(path), _TOPICS)
    except Exception as error:  # damage surfaces as almost any exception
        raise InputError(f"{path}: too damaged to read as a ULog ({error!r}); download it again") from None
    options.progress(path.stat().st_size)
    if log.file_corruption:
        recorder.warnings.append("damaged: some records were skipped")
    if not _ends_on_a_message(path):
        recorder.warnings.append("truncated or damaged: its last bytes are no whole record")
    batch = []
    for topic in log.data_list:
        data = topic.data
        if topic.name == "vehicle_status":
            recorder.fixed_wing = bool(np.any(data.get("vehicle_type", 0) == _FIXED_WING))
        elif topic.name == "battery_status" or topic.multi_id == 0:
            with contextlib.suppress(KeyError):  # a field that this version of PX4 lacks
                time_s = data["timestamp"] / 1e6
                batch.append(Records(time_s, time_s, _columns(topic)))
    recorder.add(batch)
    track = recorder.track(_TOPICS)
    track.from_ardupilot = False
    return track


def _ends_on_a_message(path: Path) -> bool:
    """pyulog stops at a torn one without a word. Each has two bytes of length, then a letter for its kind."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2**16 - 2))
        tail = file.read()
    return any(
        int.from_bytes(tail[kind.start() - 2 : kind.start()], "little") == len(tail) - kind.end()
        for kind in _KINDS.finditer(tail, 2)
    )


def _columns(topic: Any) -> dict[str, Numbers]:
    data = topic.data
    if topic.name == "battery_status":
        current_a = np.where(data["current_a"] == -1, np.nan, data["current_a"])
        return battery_power(topic.multi_id + 1, data["voltage_v"], current_a)
    if topic.name == "vehicle_local_position":
        valid = np.where(data["v_xy_valid"], 1, np.nan)
        north = data["vx"] * valid
        east = data["vy"] * valid
        return {"north_mps": north, "east_mps": east, "climb_mps": -data["vz"], "height_m": -data["z"]}
    return {f"airspeed_mps@{topic.name}": data["true_airspeed_m_s"]}
