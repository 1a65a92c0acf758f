"""A link as somebody measured it, read from a CSV file, for the simulated radio to replay."""

import bisect
import itertools
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from companion.errors import InputError
from companion.formats.table import Row, open_table

MAX_ROWS = 1_000_000
_MAX_VALUE = 1e12
_BANDS = 12
_BREAK_STEPS = 10  # a pause in the log of this many usual steps lies between two passes
_BYTES_PER_S = {"rate_bytes_per_s": 1.0, "bits_per_second": 1 / 8, "mbit_per_s": 1e6 / 8}
_COLUMNS = {
    "time_s": ["time", "t_s", "seconds", "timestamp"],
    "distance_m": ["distance", "dist", "range_m"],
    "rate_bytes_per_s": ["bytes_per_s", "bytes/s", "bytes_per_second"],
    "bits_per_second": ["rate_bits_per_s", "bits_per_s", "bit/s"],
    "mbit_per_s": ["rate_mbit_per_s", "Mbit/s", "rate (Mbit/s)", "throughput (Mbit/s)"],
}

Curve = Sequence[tuple[float, float]]  # metres and bytes a second


@dataclass(frozen=True, slots=True)
class Trace:
    """The simulated aircraft does not fly the measured path, so the trace is split in two factors.

    The rate is the mean at that distance, times a share that is replayed over time, again and again.
    """

    curve: Curve | None  # None without distances: each node keeps its own curve's shape
    mean_bytes_per_s: float
    ends_s: Sequence[float] = (1.0,)  # of each share, from 0
    shares: Sequence[float] = (1.0,)

    def share_at(self, time_s: float) -> float:
        return self.shares[bisect.bisect_right(self.ends_s, time_s % self.ends_s[-1])]


@dataclass(frozen=True, slots=True)
class _Sample:
    time_s: float
    distance_m: float
    rate_bytes_per_s: float


def read_trace(path: Path) -> Trace:
    """Raises InputError. A row without a rate is passed over; a rate of 0 is a fade."""
    with open_table(path, _COLUMNS) as table:
        units = [name for name in _BYTES_PER_S if name in table.columns]
        timed = "time_s" in table.columns
        placed = "distance_m" in table.columns
        if len(units) != 1 or not (timed or placed):
            raise InputError(
                f"{path}: a trace needs time_s or distance_m or both, and exactly one of "
                f"{', '.join(_BYTES_PER_S)}; name the columns so"
            )
        samples: list[_Sample] = []
        for row in table:
            if row.number(units[0]) is None:
                continue
            time_s = _value(row, "time_s") if timed else len(samples)
            if samples and time_s <= samples[-1].time_s:
                raise InputError(f"{row.place}: the time does not rise; give one link, in order of time")
            if len(samples) == MAX_ROWS:
                raise InputError(f"{path}: over {MAX_ROWS} rows; cut the trace")
            distance_m = _value(row, "distance_m") if placed else 0.0
            samples.append(_Sample(time_s, distance_m, _value(row, units[0]) * _BYTES_PER_S[units[0]]))
    if len(samples) < 2 or not any(sample.rate_bytes_per_s for sample in samples):
        raise InputError(f"{path}: a trace needs two rows or more, and a rate above 0 in one")
    if placed and not any(sample.distance_m for sample in samples):
        raise InputError(f"{path}: every distance is 0; give distances in metres, or drop the column")
    return _factorise(samples, timed, placed)


def _value(row: Row, name: str) -> float:
    value = row.number(name)
    if value is None or not 0 <= value <= _MAX_VALUE:
        raise InputError(f"{row.place}: {name} is {row.text(name)!r}; give a number from 0 to {_MAX_VALUE:g}")
    return value


def _factorise(samples: Sequence[_Sample], timed: bool, placed: bool) -> Trace:
    farthest_m = max(sample.distance_m for sample in samples)
    numbers = [min(int(_BANDS * s.distance_m / farthest_m), _BANDS - 1) if placed else 0 for s in samples]
    bands: dict[int, list[_Sample]] = defaultdict(list)
    for number, sample in zip(numbers, samples, strict=True):
        bands[number].append(sample)
    means = {number: statistics.fmean(s.rate_bytes_per_s for s in band) for number, band in bands.items()}
    curve = [(statistics.fmean(s.distance_m for s in bands[n]), means[n]) for n in sorted(bands)]
    if curve[-1][0] < farthest_m:
        curve.append((farthest_m, curve[-1][1]))
    mean_bytes_per_s = statistics.fmean(sample.rate_bytes_per_s for sample in samples)
    if not timed:
        return Trace(curve, mean_bytes_per_s)

    steps_s = [after.time_s - before.time_s for before, after in itertools.pairwise(samples)]
    usual_s = statistics.median(steps_s)
    lengths_s = []
    shares = []
    for sample, number, step_s in zip(samples, numbers, [*steps_s, usual_s], strict=True):
        if means[number]:  # otherwise it was out of range, which is no fade
            lengths_s.append(usual_s if step_s > _BREAK_STEPS * usual_s else step_s)
            shares.append(sample.rate_bytes_per_s / means[number])
    return Trace(curve if placed else None, mean_bytes_per_s, list(itertools.accumulate(lengths_s)), shares)
