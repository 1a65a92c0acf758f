"""CSV logs: our own, the Matrice 100 data set's, plain ones, and any other through a column mapping."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np

from companion.errors import InputError
from companion.formats.table import Row, Table, open_table
from companion.power.health import ADVICE
from companion.power.logfile import TITLE, VERSION
from companion.power.logs.track import Numbers, ReadOptions, Recorder, Records, Track, battery_power
from companion.power.logs.units import header_unit
from hw.sensors.current import Flag

COLUMNS = (
    *("time_s", "voltage_v", "current_a", "power_w", "speed_mps", "course_deg"),
    *("north_mps", "east_mps", "climb_mps", "height_m", "airspeed_mps"),
)
_ALIASES = {"time_s": ["time"], "voltage_v": ["battery_voltage"], "current_a": ["battery_current"]}
_KEPT = {"speed_mps", "north_mps", "east_mps", "climb_mps", "height_m", "airspeed_mps", "altitude_m", "doubt"}
_MATRICE = (*(f"velocity_{axis}" for axis in "xyz"), *(f"orientation_{axis}" for axis in "xyzw"))
# That data set calls the reading of its onboard anemometer the wind, though it is the airspeed.
_MATRICE_EXTRAS = {"airspeed_mps": "wind_speed", "altitude_m": "position_z"}
_MAX_HEADERS_SHOWN = 300
_OURS = ("flag", "autopilot_current_a")
_HARMLESS_FLAGS = {"", Flag.MISMATCH, Flag.BUS_ERROR, Flag.NO_CURRENT}  # the last two leave the current blank
_BATCH_ROWS = 20_000
_MAPPING_HINT = "name yours, as in --column speed_mps=Speed or --column 'time_s=Millis*0.001'"


def read(path: Path, start: str, options: ReadOptions) -> Track:
    """`start` is the text that the file begins with."""
    recorder = Recorder(str(path), options)
    recorder.fixed_wing = _title_says_fixed_wing(path, start)
    mapping = _in_our_units(options.columns, recorder.warnings) if recorder.fixed_wing is None else {}
    # A mapped column goes by its header alone, even where the file also has one of our name.
    keys = {name: mapping[name][0] if name in mapping else name for name in COLUMNS}
    aliases = {
        key: _ALIASES.get(key, []) for key in (*keys.values(), *_MATRICE, *_MATRICE_EXTRAS.values(), *_OURS)
    }
    flags: Counter[str] = Counter()
    damage = _Damage()
    with ExitStack() as stack:
        try:
            required = [keys["time_s"], *(key for key, _ in mapping.values())]
            table = stack.enter_context(open_table(path, aliases, required, damage.skip))
        except InputError as error:
            hint = f", or {_MAPPING_HINT}" if "no column for" in str(error) else ""
            raise InputError(f"{error}{hint}") from None
        present = _present(table, keys)
        rows = damage.sound_rows(_row_source(table, list(present.values()), flags))
        while batch := list(islice(rows, _BATCH_ROWS)):
            columns = dict(zip([*present, "doubt"], np.array(batch).T, strict=False))
            for name, (_, scale) in mapping.items():
                columns[name] = columns[name] * scale
            time_s = columns.pop("time_s")
            recorder.add([Records(np.arange(len(batch)), time_s, _quantities(columns, "power_w" in mapping))])
    options.progress(path.stat().st_size)
    recorder.warnings += [*damage.warnings(), *_flag_warnings(flags)]
    track = recorder.track()
    track.from_ardupilot = recorder.fixed_wing is not None
    return track


def _in_our_units(
    columns: Mapping[str, tuple[str, float]], warnings: list[str]
) -> dict[str, tuple[str, float]]:
    """A column that is mapped without a factor gets that of the unit in its header."""
    converted = dict(columns)
    for name, (header, given) in columns.items():
        unit, factor = header_unit(name, header) if given == 1 else ("", 1.0)
        if factor is None:
            warnings.append(
                f"the unit of {header!r} is not known, so it is read as {name}; else give its factor"
            )
        elif factor != 1:
            warnings.append(f"{header!r} is taken to be in {unit}, and converted for {name}")
            converted[name] = (header, factor)
    return converted


def _title_says_fixed_wing(path: Path, start: str) -> bool | None:
    """None for a file without our title line."""
    title = re.search(rf"{TITLE} version=(\d{{1,9}})(.*)", start, re.IGNORECASE)
    if title and int(title[1]) > VERSION:
        raise InputError(
            f"{path}: a power log of version {title[1]}, newer than {VERSION}; upgrade uav-companion"
        )
    return "aircraft=fixed-wing" in title[2] if title else None


def _present(table: Table, keys: Mapping[str, str]) -> dict[str, str]:
    """The table's key for each quantity that it has, time first."""
    present = {name: key for name, key in keys.items() if key in table.columns}
    if all(key in table.columns for key in _MATRICE):
        present |= {key: key for key in _MATRICE}
        present |= {
            name: key for name, key in _MATRICE_EXTRAS.items() if key in table.columns and name not in present
        }

    def lacks(*choices: tuple[str, ...]) -> bool:
        return not any(all(name in present for name in names) for names in choices)

    if lacks(("power_w",), ("voltage_v", "current_a")):
        missing = " and ".join(name for name in ("voltage_v", "current_a") if name not in present)
    elif lacks(("speed_mps",), ("airspeed_mps",), ("north_mps", "east_mps"), _MATRICE):
        missing = "speed_mps"
    else:
        return present
    seen = ", ".join(repr(cell[:60]) for cell in table.header[:_MAX_HEADERS_SHOWN])
    if len(table.header) > _MAX_HEADERS_SHOWN:
        seen += f" and {len(table.header) - _MAX_HEADERS_SHOWN} more"
    raise InputError(f"{table.source}: no column for {missing} among {seen}; {_MAPPING_HINT}")


def _row_source(table: Table, keys: list[str], flags: Counter[str]) -> Callable[[], Iterator[list[float]]]:
    """Each call of the result reads on from where the last one failed."""
    if all(key in table.columns for key in _OURS):
        indices = [[cell.strip() for cell in table.header].index(table.columns[key]) for key in keys]
        return lambda: (_flagged_values(row, keys, indices, flags) for row in table)

    def read_on() -> Iterator[list[float]]:
        for row in table:
            yield [_time_s(row, keys[0]), *_numbers(row, keys[1:])]
            if ":" not in row.text(keys[0]) and row.text(keys[0]):
                yield from table.numbers(keys)

    return read_on


def _numbers(row: Row, keys: list[str]) -> list[float]:
    return [math.nan if (number := row.number(key)) is None else number for key in keys]


def _time_s(row: Row, key: str) -> float:
    """Seconds, [hh:]mm:ss, or an ISO 8601 date and time."""
    text = row.text(key)
    if ":" not in text:
        return _numbers(row, [key])[0]
    try:
        if re.fullmatch(r"(\d+:){1,2}[\d.,]+", text):
            return sum(float(part) * 60**n for n, part in enumerate(text.replace(",", ".").split(":")[::-1]))
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{row.place}: {text[:40]!r} is no time; write seconds, or 2025-06-30 14:05:09.2"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _flagged_values(row: Row, keys: list[str], indices: list[int], flags: Counter[str]) -> list[float]:
    """A row of our own log, ending in 1 if it spoils the samples around it."""
    cells = row.cells
    try:
        values = [float(cells[at] or "nan") for at in indices]
    except ValueError:
        values = _numbers(row, keys)
    flag = row.text("flag").lower()
    flags[flag] += 1
    return [*values, float(flag not in _HARMLESS_FLAGS)]


class _Damage:
    """A few bad rows are damage, and skipped. Many are a misunderstanding, and refused."""

    def __init__(self) -> None:
        self._good = self._bad = self._good_at_last_error = 0
        self._first_error = ""

    def skip(self, error: InputError) -> None:
        self._bad += 1
        self._good_at_last_error = self._good
        self._first_error = self._first_error or str(error)
        if self._bad > 20 + self._good / 20:
            raise InputError(self._first_error) from None

    def sound_rows(self, read_on: Callable[[], Iterator[list[float]]]) -> Iterator[list[float]]:
        while True:
            try:
                for values in read_on():
                    self._good += 1
                    yield values
                break
            except InputError as error:
                self.skip(error)
        if self._bad > self._good / 20:
            raise InputError(self._first_error)

    def warnings(self) -> Iterator[str]:
        if self._bad:
            end = ", and nothing was read after them" if self._good == self._good_at_last_error else ""
            yield f"damaged: {self._bad} rows were skipped{end}. The first: {self._first_error}"


def _quantities(columns: dict[str, Numbers], power_is_mapped: bool) -> dict[str, Numbers]:
    if "voltage_v" in columns and "current_a" in columns and not power_is_mapped:
        power = battery_power(1, columns["voltage_v"], columns["current_a"])
    else:
        power = battery_power(1, np.ones(1), columns["power_w"])
    if _MATRICE[0] in columns:
        columns |= _matrice_velocity(np.column_stack([columns[key] for key in _MATRICE]))
    elif "course_deg" in columns and "speed_mps" in columns:
        course = np.radians(columns["course_deg"])
        columns["north_mps"] = columns["speed_mps"] * np.cos(course)
        columns["east_mps"] = columns["speed_mps"] * np.sin(course)
    return {name: values for name, values in columns.items() if name in _KEPT} | power


def _matrice_velocity(table: Numbers) -> dict[str, Numbers]:
    """That data set's velocities are in the body frame; its quaternion turns them to east, north and up."""
    body = table[:, :3]
    axis = table[:, 3:6]
    scalar = table[:, 6:]
    east, north, up = (body + 2 * np.cross(axis, np.cross(axis, body) + scalar * body)).T
    return {"north_mps": north, "east_mps": east, "climb_mps": up}


def _flag_warnings(flags: Counter[str]) -> Iterator[str]:
    for flag in Flag:
        if flags[flag]:
            fate = "are doubtful" if flag == Flag.MISMATCH else "were left out"
            yield f"{flags[flag]} of {flags.total()} samples {fate} ({flag}): {ADVICE[flag]}"
