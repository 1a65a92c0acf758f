"""ArduPilot's onboard logs, binary (.bin) and text (.log), from 3.x on."""

import codecs
import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from companion.formats.files import encoding_of
from companion.power.logs.frames import BLOCK_BYTES, Block, Damage, blocks, linked
from companion.power.logs.track import Integers, Numbers, ReadOptions, Recorder, Records, Track, battery_power

MAGIC = b"\xa3\x95"
_FMT_ID = 128
_FMT_BYTES = 89
_BATTERIES = {"BAT": 1, "BAT2": 2, "CURR": 1, "CUR2": 2}
_FILTERS = ("XKF1", "NKF1", "EKF1")
_SPARE_PITOT = "ARSP-"  # a healthy airspeed sensor that the autopilot was told not to use
# The best first. The first EKF may not be in use.
_ORIGINS = ("XKF1", "NKF1", "BARO", "GPS", "EKF1", "ARSP", _SPARE_PITOT, "CTUN", "NTUN")
_AIRSPEEDS = {"ARSP": "Airspeed", "CTUN": "As", "NTUN": "Arspd"}
_WANTED = {*_BATTERIES, *_ORIGINS} - {_SPARE_PITOT}
_TYPES = {
    "b": "i1", "B": "u1", "M": "u1", "h": "i2", "H": "u2", "c": "i2", "C": "u2",
    "i": "i4", "I": "u4", "e": "i4", "E": "u4", "L": "i4", "q": "i8", "Q": "u8",
    "g": "f2", "f": "f4", "d": "f8", "n": "S4", "N": "S16", "Z": "S64", "a": "S64",
}  # fmt: skip
_HUNDREDTHS = "cCeE"
_FIRMWARE = re.compile(r"(?:Ardu|APM:)(Plane|Copter)")
_TEXT_RECORD = re.compile(rf"\n(FMT|MSG|PARM|{'|'.join(sorted(_WANTED))}), ?(.*)")


class _Format(NamedTuple):
    name: str
    types: dict[str, str]  # by column

    @property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype([(column, "<" + _TYPES[kind]) for column, kind in self.types.items()])

    @property
    def wanted(self) -> bool:
        """CTUN and NTUN are bulky, and of use only where they hold an airspeed."""
        return self.name in _WANTED and (self.name not in _AIRSPEEDS or _AIRSPEEDS[self.name] in self.types)


def read_binary(path: Path, options: ReadOptions) -> Track:
    recorder = Recorder(str(path), options)
    damage = Damage()
    formats: dict[int, _Format] = {}
    lengths = np.zeros(256, np.int64)
    lengths[_FMT_ID] = _FMT_BYTES
    for block in blocks(path, options):
        starts = np.flatnonzero(block.data[: block.end] == MAGIC[0])
        starts = starts[block.data[starts + 1] == MAGIC[1]]
        ids = block.data[starts + 2]
        for row in block.rows(starts[ids == _FMT_ID] + 3, _FMT_BYTES - 3):
            if (form := _binary_format(row.tobytes())) and not lengths[row[0]]:
                formats[int(row[0])] = form
                lengths[row[0]] = row[1]
        ends = starts + lengths[ids]
        real = linked(block, starts, ends) & block.owns(starts) & (ends > starts)
        starts = starts[real]
        ids = ids[real]
        damage.note(block, starts, ends[real])
        batch: list[Records] = []
        for number, form in formats.items():
            if form.wanted:
                batch += _binary_records(block, starts[ids == number], form)
            elif form.name == "MSG":
                text = block.rows(starts[ids == number], int(lengths[number])).tobytes().decode("latin-1")
                _note_firmware(recorder, text)
            elif form.name == "PARM" and {"Name", "Value"} <= form.types.keys():
                table = block.rows(starts[ids == number] + 3, form.dtype.itemsize).view(form.dtype)[:, 0]
                for name, value in zip(table["Name"].tolist(), table["Value"].tolist(), strict=True):
                    _note_parameter(recorder, name, value)
        recorder.add(batch)
    recorder.warnings += damage.warnings(path.stat().st_size)
    return recorder.track(_ORIGINS)


def read_text(path: Path, options: ReadOptions) -> Track:
    recorder = Recorder(str(path), options)
    formats: dict[str, _Format] = {}
    bad_lines = 0
    for text in _whole_lines(path, options):
        _note_firmware(recorder, text[:200])
        rows: defaultdict[str, list[list[float]]] = defaultdict(list)
        for order, (name, rest) in enumerate(_TEXT_RECORD.findall(text)):
            if name == "MSG":
                _note_firmware(recorder, rest)
            elif name == "PARM" and name in formats:
                named = dict(zip(formats[name].types, map(str.strip, rest.split(",")), strict=False))
                _note_parameter(recorder, named.get("Name", ""), named.get("Value", ""))
            elif name == "FMT":
                cells = [cell.strip() for cell in rest.split(",")]
                if len(cells) > 4 and (form := _format(cells[2], cells[3], cells[4:])):
                    formats.setdefault(form.name, form)
            elif name in formats and formats[name].wanted:
                if values := _text_values(rest, formats[name]):
                    rows[name].append([order, *values])
                else:
                    bad_lines += 1
        batch: list[Records] = []
        for name, table in rows.items():
            orders, *columns = np.array(table).T
            batch += _records(orders, formats[name], dict(zip(formats[name].types, columns, strict=True)))
        recorder.add(batch)
    if bad_lines:
        recorder.warnings.append(f"damaged: {bad_lines} lines could not be read")
    return recorder.track(_ORIGINS)


def _whole_lines(path: Path, options: ReadOptions) -> Iterator[str]:
    with path.open("rb") as file:
        decoder = codecs.getincrementaldecoder(encoding_of(file.peek(4)[:4]))("replace")
        rest = ""
        while data := file.read(BLOCK_BYTES):
            text, _, rest = (rest[:BLOCK_BYTES] + decoder.decode(data).replace("\r", "\n")).rpartition("\n")
            yield "\n" + text
            options.progress(len(data))
        yield "\n" + rest


def _text_values(text: str, form: _Format) -> list[float] | None:
    try:
        values = [float(cell) for cell in text.split(",")]
    except ValueError:
        return None
    return values if len(values) == len(form.types) else None


def _note_firmware(recorder: Recorder, text: str) -> None:
    if recorder.fixed_wing is None and (found := _FIRMWARE.search(text)):
        recorder.fixed_wing = found[1] == "Plane"


def _note_parameter(recorder: Recorder, name: str | bytes, value: str | float) -> None:
    with contextlib.suppress(ValueError, AttributeError):  # a damaged record
        recorder.parameters[name if isinstance(name, str) else name.decode("latin-1")] = float(value)


def _format(name: str, kinds: str, columns: list[str]) -> _Format | None:
    if len(set(columns)) != len(kinds) or len(columns) != len(kinds) or not set(kinds) <= _TYPES.keys():
        return None
    return _Format(name, dict(zip(columns, kinds, strict=True))) if all(columns) else None


def _binary_format(body: bytes) -> _Format | None:
    """None for bytes that are no FMT record. One that we cannot decode still gives its records' length."""
    name, kinds, columns = (
        part.partition(b"\0")[0].decode("latin-1") for part in (body[2:6], body[6:22], body[22:])
    )
    if body[1] < 3 or not re.fullmatch(r"[\w ]+,[A-Za-z]+", f"{name},{kinds}", re.ASCII):
        return None
    form = _format(name, kinds, columns.split(","))
    return form if form and form.dtype.itemsize + 3 == body[1] else _Format("", {})


def _binary_records(block: Block, starts: Integers, form: _Format) -> Iterator[Records]:
    dtype = form.dtype
    table = block.rows(starts + 3, dtype.itemsize).view(dtype)[:, 0]
    fields = {
        column: table[column] * (0.01 if kind in _HUNDREDTHS else 1.0)
        for column, kind in form.types.items()
        if kind not in "nNZa"
    }
    return _records(starts, form, fields)


def _records(order: Numbers, form: _Format, fields: Mapping[str, Numbers]) -> Iterator[Records]:
    if "TimeUS" in fields:
        time_s = fields["TimeUS"] / 1e6
    else:  # an old GPS record's TimeMS is the time of week
        time_s = fields.get("T" if form.name == "GPS" else "TimeMS", np.full(len(order), np.nan)) / 1e3
    instance = next((fields[key] for key in ("Inst", "Instance", "I", "C") if key in fields), 0 * order)
    if form.name in _BATTERIES and {"Volt", "Curr"} <= fields.keys():
        volts, amps = (fields[key] * (0.01 if form.types[key] in "hHiI" else 1) for key in ("Volt", "Curr"))
        for number in range(16):
            if (own := instance == number).any():
                power = battery_power(_BATTERIES[form.name] + number, volts[own], amps[own])
                yield Records(order[own], time_s[own], power)
    elif form.name == "ARSP" and {"Airspeed", "U", "H"} <= fields.keys():
        healthy = fields["H"] > 0
        used = healthy & (fields["U"] > 0)
        for origin, own in (
            ("ARSP", used & (instance == fields.get("Pri", instance))),
            (_SPARE_PITOT, healthy & ~used),
        ):
            yield Records(order[own], time_s[own], {f"airspeed_mps@{origin}": fields["Airspeed"][own]})
    elif form.name in _ORIGINS:
        own = (instance == 0) & (fields.get("Status", 3) >= 3 if form.name == "GPS" else True)
        motion = _motion(form.name, fields)
        yield Records(order[own], time_s[own], {f"{key}@{form.name}": v[own] for key, v in motion.items()})


def _motion(name: str, fields: Mapping[str, Numbers]) -> dict[str, Numbers]:
    if name in _FILTERS and {"VN", "VE", "VD"} <= fields.keys():
        return {"north_mps": fields["VN"], "east_mps": fields["VE"], "climb_mps": -fields["VD"]}
    if name == "GPS" and {"Spd", "GCrs"} <= fields.keys():
        course = np.radians(fields["GCrs"])
        climb = {"climb_mps": -fields["VZ"]} if "VZ" in fields else {}
        altitude = {"altitude_m": fields["Alt"]} if "Alt" in fields else {}
        return {
            "north_mps": fields["Spd"] * np.cos(course),
            "east_mps": fields["Spd"] * np.sin(course),
            **climb,
            **altitude,
        }
    if name == "BARO" and "Alt" in fields:
        return {"height_m": fields["Alt"]}
    return {"airspeed_mps": fields[_AIRSPEEDS[name]]} if _AIRSPEEDS.get(name) in fields else {}
