"""PX4 logs, through pyulog."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from companion.errors import InputError
from companion.power.logs.track import Numbers, ReadOptions, Recorder, Records, Track, battery_power

MAGIC = b"ULog"
_TOPICS = ["battery_status", "vehicle_local_position", "airspeed_validated", "airspeed", "vehicle_status"]
_FIXED_WING = 2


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
    return recorder.track(_TOPICS)


def _columns(topic: Any) -> dict[str, Numbers]:
    data = topic.data
    if topic.name == "battery_status":
        current_a = np.where(data["current_a"] == -1, np.nan, data["current_a"])
        return battery_power(topic.multi_id + 1, data["voltage_v"], current_a)
    if topic.name == "vehicle_local_position":
        valid = np.where(data["v_xy_valid"], 1, np.nan)
        north, east = data["vx"] * valid, data["vy"] * valid
        return {"north_mps": north, "east_mps": east, "climb_mps": -data["vz"], "height_m": -data["z"]}
    return {f"airspeed_mps@{topic.name}": data["true_airspeed_m_s"]}
