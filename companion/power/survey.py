"""The legs of many logs, and what was wrong with those that gave none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from companion.errors import InputError
from companion.model.power import Floats
from companion.power.legs import Leg, Motion, motion_of, on_the_wing, steady_legs
from companion.power.logs.read import read_log
from companion.power.logs.track import ReadOptions


@dataclass
class Survey:
    """What a set of logs holds."""

    legs: list[Leg] = field(default_factory=list)
    fixed_wing: bool = False
    used: list[Path] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)  # with the reason
    warnings: list[str] = field(default_factory=list)
    motions: list[Motion] = field(default_factory=list)  # of each log that was used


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
            motion = motion_of(track, kind)
            legs = steady_legs(motion)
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
        survey.motions.append(motion)
        survey.warnings += [f"{path}: {warning}" for warning in track.warnings]
    if True in kinds and False in kinds:
        raise InputError(
            f"{kinds[True]} is from a fixed wing and {kinds[False]} is not; fit one aircraft at a time"
        )
    survey.fixed_wing = True in kinds
    if survey.fixed_wing:
        wing_legs = on_the_wing(survey.legs)
        if rotors_s := sum(leg.duration_s for leg in survey.legs) - sum(leg.duration_s for leg in wing_legs):
            survey.warnings.append(
                f"{rotors_s:.0f} s of slow flight at high power are taken to be on rotors, and left out"
            )
        survey.legs = wing_legs
    return survey


def _same_flight(power_w: Floats, earlier_w: Mapping[Path, Floats]) -> Path | None:
    """A copy, or a .bin's conversion to text, would pass for more evidence and narrow the intervals."""
    for path, other_w in earlier_w.items():
        if len(other_w) == len(power_w) and np.allclose(power_w, other_w, 1e-4, 0.01, equal_nan=True):
            return path
    return None
