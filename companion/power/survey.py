"""The legs of many logs, and what was wrong with those that gave none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from companion.errors import InputError
from companion.model.power import Floats
from companion.power.legs import Leg, steady_legs
from companion.power.logs.read import read_log
from companion.power.logs.track import ReadOptions


@dataclass
class Survey:
    legs: list[Leg] = field(default_factory=list)
    fixed_wing: bool = False
    used: list[Path] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)  # with the reason
    warnings: list[str] = field(default_factory=list)


def survey_logs(
    paths: Sequence[Path], options: ReadOptions | None = None, fixed_wing: bool = False
) -> Survey:
    """`fixed_wing` is for logs that do not say so themselves."""
    survey = Survey()
    kinds: dict[bool | None, Path] = {}
    powers_w: dict[Path, Floats] = {}
    for path in paths:
        try:
            track = read_log(path, options or ReadOptions())
            kind = fixed_wing or track.fixed_wing
            legs = steady_legs(track, kind)
        except InputError as error:
            survey.skipped[path] = str(error)
            continue
        kinds[kind] = path
        if twin := _same_flight(track["power_w"], powers_w):
            survey.warnings.append(f"{path}: the same flight as {twin}, so it counts once")
            continue
        powers_w[path] = track["power_w"]
        survey.legs += legs
        survey.used.append(path)
        survey.warnings += [f"{path}: {warning}" for warning in track.warnings]
    if True in kinds and False in kinds:
        raise InputError(
            f"{kinds[True]} is from a fixed wing and {kinds[False]} is not; fit one aircraft at a time"
        )
    survey.fixed_wing = True in kinds
    return survey


def _same_flight(power_w: Floats, earlier_w: Mapping[Path, Floats]) -> Path | None:
    """A copy, or a .bin's conversion to text, would pass for more evidence and narrow the intervals."""
    for path, other_w in earlier_w.items():
        if len(other_w) == len(power_w) and np.allclose(power_w, other_w, 1e-4, 0.01, equal_nan=True):
            return path
    return None
