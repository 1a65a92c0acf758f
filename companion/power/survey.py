"""The legs of many logs, and what was wrong with those that gave none."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from companion.errors import InputError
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
    for path in paths:
        try:
            track = read_log(path, options or ReadOptions())
            kind = fixed_wing or track.fixed_wing
            survey.legs += steady_legs(track, kind)
        except InputError as error:
            survey.skipped[path] = str(error)
            continue
        kinds[kind] = path
        survey.used.append(path)
        survey.warnings += [f"{path}: {warning}" for warning in track.warnings]
    if True in kinds and False in kinds:
        raise InputError(
            f"{kinds[True]} is from a fixed wing and {kinds[False]} is not; fit one aircraft at a time"
        )
    survey.fixed_wing = True in kinds
    return survey
