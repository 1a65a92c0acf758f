"""Arguments, exports and closing words, as `offload` and `hover` share them."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from companion.cli.common.exports import (
    MISSIONS,
    PICTURES,
    Files,
    add_export_option,
    check_paths,
    refuse_off_the_map,
    size_notes,
    write_exports,
)
from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json, printable
from companion.formats.edge import EdgeScenario
from companion.formats.mission_files import mission_text
from hw.mission import MissionItem

_MOST_LINES = 20
_NEAR_MPS = 0.5
_ROOM = {"AIRSPEED_MIN": " or less", "AIRSPEED_MAX": " or more"}


@dataclass(frozen=True)
class Outcome:
    """A plan in each form that may be asked for."""

    document: dict[str, Any]
    show: Callable[[], None]
    mission: Callable[[tuple[float, float]], Sequence[MissionItem]]
    parameters: Mapping[str, float]
    timetable: Callable[[], str]
    picture: Callable[[str], bytes]
    speeds_mps: tuple[float, float]  # the least and the greatest
    warnings: Sequence[str] = ()


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="a field scenario (JSON)")
    parser.add_argument("--aircraft", type=Path, metavar="FILE", help="in place of the scenario's aircraft")
    parser.add_argument("--compare", action="store_true", help="also plan the paper's baselines")
    add_export_option(
        parser, "a mission (.waypoints, .plan), the nodes' timetable (.csv) or plots (.png, .svg, .pdf)"
    )


def check_exports(paths: Sequence[Path], scenario: EdgeScenario[Any]) -> None:
    check_paths(paths, (*MISSIONS, ".csv", *PICTURES))
    if scenario.origin is None:
        refuse_off_the_map(paths, MISSIONS, 'give "field" an "origin"')


def finish(args: argparse.Namespace, scenario: EdgeScenario[Any], outcome: Outcome, fixed_wing: bool) -> int:
    """Writes the exports, prints the result and gives the exit code."""
    files: Files = {}
    items: Sequence[MissionItem] = ()
    for path in args.export:
        suffix = path.suffix.lower()
        if suffix in MISSIONS and scenario.origin:
            items = outcome.mission(scenario.origin)
            files[path] = mission_text(path, items, fixed_wing)
        else:
            files[path] = outcome.timetable() if suffix == ".csv" else outcome.picture(suffix[1:])
    write_exports(files, scenario.inputs)

    aircraft = scenario.aircraft
    warnings = [*scenario.notes, *outcome.warnings]
    warnings += size_notes("the mission", items)
    low_mps, high_mps = aircraft.speed_range_mps or outcome.speeds_mps
    if outcome.speeds_mps[0] < low_mps - _NEAR_MPS or outcome.speeds_mps[1] > high_mps + _NEAR_MPS:
        warnings.append(
            f"the plan flies at {outcome.speeds_mps[0]:.1f} to {outcome.speeds_mps[1]:.1f} m/s, and the "
            f"power curve was measured only from {low_mps:g} to {high_mps:g}"
        )
    needed_wh = outcome.document["energy_j"] / 3600
    usable_wh = (aircraft.battery_wh or float("inf")) * (1 - aircraft.reserve_fraction)
    if needed_wh > usable_wh:
        warnings.append(
            f"the battery is too small: {needed_wh:.1f} Wh are needed, and {usable_wh:.1f} Wh usable"
        )
    if args.json:
        print_json({**outcome.document, "parameters": outcome.parameters, "warnings": warnings})
    else:
        outcome.show()
        _print_closing(outcome, files, bool(items), warnings)
    return EXIT_PARTLY_DONE if outcome.document["unserved"] or needed_wh > usable_wh else EXIT_DONE


def _print_closing(outcome: Outcome, files: Files, has_mission: bool, warnings: Sequence[str]) -> None:
    unserved = outcome.document["unserved"]
    lines = [f"Not served: {miss['node']}: {miss['reason']}" for miss in unserved[:_MOST_LINES]]
    if len(unserved) > _MOST_LINES:
        lines.append(f"Not served: {len(unserved) - _MOST_LINES} more, which --json lists")
    lines += [f"Warning: {warning}" for warning in warnings] + [f"Wrote {path}" for path in files]
    if has_mission:
        settings = (f"{name} {value:g}{_ROOM.get(name, '')}" for name, value in outcome.parameters.items())
        lines.append(f"The mission assumes {', '.join(settings)}")
    if lines:
        print("", *map(printable, lines), sep="\n")
