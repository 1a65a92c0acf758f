"""What every reader produces, and the recorder that boils records down to it as they stream past."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from companion.errors import InputError
from companion.model.power import Floats

STEP_S = 0.5
MAX_STEPS = 400_000  # 55 hours
_FLIGHT_STEPS = 2**40  # keeps the steps of one flight apart from those of the next
_RESTART_S = 10.0
_POWER = "power_w"
_SUM_TOLERANCE = 0.04

Integers = NDArray[np.int64]
Numbers = NDArray[Any]


@dataclass(frozen=True)
class ReadOptions:
    """What a log cannot say of itself."""

    columns: Mapping[str, tuple[str, float]] = field(default_factory=dict)  # CSV header and scale factor
    batteries: tuple[int, ...] = ()  # counted from 1, and summed; by default the first that draws current
    progress: Callable[[int], object] = int  # told how many more bytes were read


@dataclass
class Track:
    """One log. Its columns are NaN where it does not say."""

    source: str
    steps: Integers  # rising, in units of STEP_S; a jump is a gap in the log
    columns: dict[str, Floats]
    fixed_wing: bool | None
    warnings: list[str]
    parameters: dict[str, float] = field(default_factory=dict)  # the autopilot's, where the log holds them
    from_ardupilot: bool = True

    def __getitem__(self, name: str) -> Floats:
        return self.columns.get(name, np.full(len(self.steps), np.nan))

    @property
    def time_s(self) -> Floats:
        """The middle of each step, on the log's own clock."""
        return (self.steps % _FLIGHT_STEPS - _FLIGHT_STEPS // 2 + 0.5) * STEP_S

    @property
    def flights(self) -> Integers:
        """A clock that restarts begins a new flight."""
        return self.steps // _FLIGHT_STEPS


class Records(NamedTuple):
    """Records of one kind. One with a time of NaN takes that of the record before it in the file."""

    order: Numbers  # places in the file
    time_s: Numbers
    columns: Mapping[str, Numbers]  # "name" or "name@origin", where several origins can give one quantity


def battery_power(number: int, voltage_v: Numbers, current_a: Numbers) -> dict[str, Numbers]:
    return {f"{_POWER}@{number}": np.where(voltage_v > 0, voltage_v * current_a.astype(float), np.nan)}


class Recorder:
    """Keeps the mean of each quantity over each step, so that a log of any size takes little memory."""

    def __init__(self, source: str, options: ReadOptions) -> None:
        self.source = source
        self.parameters: dict[str, float] = {}
        self._options = options
        self.fixed_wing: bool | None = None
        self.warnings: list[str] = []
        self._sums: dict[str, list[tuple[Integers, Numbers, Numbers]]] = {}
        self._time_s = np.nan
        self._flight = 0

    def add(self, batch: Sequence[Records]) -> None:
        """Takes all the records of one stretch of the file."""
        batch = [records for records in batch if len(records.order)]
        if not batch:
            return
        order = np.argsort(np.concatenate([records.order for records in batch]), kind="stable")
        steps = np.empty(len(order), np.int64)
        steps[order] = self._steps(np.concatenate([records.time_s for records in batch])[order])
        ends = np.cumsum([len(records.order) for records in batch])
        for records, own_steps in zip(batch, np.split(steps, ends[:-1]), strict=True):
            for name, values in records.columns.items():
                known = (np.abs(values) < 1e9) & (own_steps >= 0)
                if known.any():
                    self._keep(name, own_steps[known], values[known].astype(float))

    def track(self, origins: Sequence[str] = ()) -> Track:
        """Each quantity comes from the first of `origins` that covers a fair share of the log."""
        means = {name: _means(parts) for name, parts in self._sums.items()}
        batteries = self._batteries(means)
        steps = _bridged(
            np.unique(np.concatenate([np.empty(0, np.int64), *(at for at, _ in means.values())]))
        )
        columns = {}
        for quantity in {name.partition("@")[0] for name in means} - {_POWER}:
            offered = [name for name in (quantity, *(f"{quantity}@{o}" for o in origins)) if name in means]
            most = max(len(means[name][0]) for name in offered)
            best = next(name for name in offered if 3 * len(means[name][0]) >= most)
            columns[quantity] = _resampled(steps, *means[best])
        if batteries:
            columns[_POWER] = np.sum([_resampled(steps, *means[name]) for name in batteries], axis=0)
        return Track(self.source, steps, columns, self.fixed_wing, self.warnings, self.parameters)

    def _steps(self, time_s: Floats) -> Integers:
        """Negative for a record that comes before any time."""
        time_s = np.concatenate([[self._time_s], time_s])
        time_s = time_s[np.maximum.accumulate(np.arange(len(time_s)) * (np.abs(time_s) < 1e11))]
        flights = self._flight + np.cumsum(np.diff(time_s) < -_RESTART_S)
        self._time_s = time_s[-1]
        self._flight = int(flights[-1])
        steps = np.floor(np.nan_to_num(time_s[1:]) / STEP_S).astype(np.int64) + _FLIGHT_STEPS // 2
        return np.where(np.isnan(time_s[1:]), -1, steps + flights * _FLIGHT_STEPS)

    def _keep(self, name: str, steps: Integers, values: Floats) -> None:
        unique, index = np.unique(steps, return_inverse=True)
        values = _despiked(values) if name.startswith(_POWER) else values
        parts = self._sums.setdefault(name, [])
        parts.append((unique, np.bincount(index, values), np.bincount(index)))
        if sum(len(part[0]) for part in parts) > MAX_STEPS:
            raise InputError(
                f"{self.source}: longer than the limit of {MAX_STEPS * STEP_S / 3600:.0f} hours; split it, "
                "or check that its time is in seconds"
            )

    def _batteries(self, means: Mapping[str, tuple[Integers, Floats]]) -> list[str]:
        drawn_w = {
            int(name.partition("@")[2]): abs(float(values.mean()))
            for name, (_, values) in means.items()
            if name.startswith(_POWER)
        }
        wanted = self._options.batteries
        if drawn_w and (absent := [number for number in wanted if number not in drawn_w]):
            raise InputError(f"{self.source}: no battery {absent[0]}; it has {sorted(drawn_w)}")
        total = _summing_monitor(drawn_w)
        if total and not wanted:
            wanted = (total,)
        elif total in wanted and len(wanted) > 1:
            self.warnings.append(f"battery {total} is the sum of the others, so --battery counts it twice")
        if drawn_w and not wanted:
            busy = sorted(n for n, power_w in drawn_w.items() if power_w >= 0.2 * max(drawn_w.values()))
            wanted = (busy[0],)
            if len(busy) > 1:
                self.warnings.append(
                    f"only battery {busy[0]} was used, though more draw current; if they share the load, "
                    f"add --battery {','.join(map(str, busy))}"
                )
        return [f"{_POWER}@{number}" for number in wanted if number in drawn_w]


def _summing_monitor(drawn_w: Mapping[int, float]) -> int | None:
    """The monitor that reports the sum of two or more others, as ArduPilot's BATT_MONITOR 10 does."""
    largest = max(drawn_w, key=drawn_w.__getitem__, default=None)
    if largest is None:
        return None
    others_w = [power_w for number, power_w in drawn_w.items() if number != largest]
    parts_w = [power_w for power_w in others_w if power_w > _SUM_TOLERANCE * drawn_w[largest]]
    adds_up = abs(sum(parts_w) - drawn_w[largest]) <= _SUM_TOLERANCE * drawn_w[largest]
    return largest if len(parts_w) > 1 and adds_up else None


def _despiked(values: Floats) -> Floats:
    """Hampel's filter. Ripple stays, since its mean is real energy; lone wild readings go."""
    local = np.partition(sliding_window_view(np.pad(values, 3, "symmetric"), 7), 3, axis=1)[:, 3]
    distance = np.abs(values - local)
    return np.where(distance > np.maximum(8 * np.median(distance), 0.2 * np.abs(local)), local, values)


def _means(parts: Sequence[tuple[Integers, Numbers, Numbers]]) -> tuple[Integers, Floats]:
    steps, sums, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
    unique, index = np.unique(steps, return_inverse=True)
    return unique, np.bincount(index, sums) / np.bincount(index, counts)


def _longest_bridge(steps: Integers) -> float:
    """Gaps up to 2 s are interpolated, and up to 10 s in a log that is slow throughout."""
    usual = float(np.median(np.diff(steps))) if len(steps) > 1 else 0
    return min(max(2 / STEP_S, 2 * usual), 10 / STEP_S)


def _bridged(steps: Integers) -> Integers:
    gaps = np.diff(steps, append=steps[-1:] + 1)
    counts = np.where(gaps <= _longest_bridge(steps), gaps, 1)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    bridged: Integers = np.repeat(steps, counts) + within
    return bridged


def _resampled(grid: Integers, steps: Integers, values: Floats) -> Floats:
    before = np.maximum(np.searchsorted(steps, grid, "right") - 1, 0)
    after = np.minimum(np.searchsorted(steps, grid), len(steps) - 1)
    span = steps[after] - steps[before]
    share = (grid - steps[before]) / np.maximum(span, 1)
    known = (steps[before] <= grid) & (grid <= steps[after]) & (span <= _longest_bridge(steps))
    return np.where(known, values[before] + share * (values[after] - values[before]), np.nan)
