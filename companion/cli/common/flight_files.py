"""The files that `plan` and `tour` export."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from companion.cli.common.exports import (
    MISSIONS,
    PICTURES,
    Files,
    add_export_option,
    check_paths,
    refuse_off_the_map,
    size_notes,
)
from companion.cli.common.options import positive
from companion.cli.common.progress import Progress
from companion.field.unaided import COPTER_JERK_MPS3, Unaided, unaided_flight
from companion.formats.map_files import geojson_text, kml_text
from companion.formats.mission_files import mission_text
from companion.formats.scenario import scenario_text
from companion.formats.speed_items import with_speeds
from companion.model.mission import JUMPS, flyable_mission
from companion.model.plan import Plan
from companion.model.route import Route
from companion.model.scenario import Scenario
from companion.schedule.legs import can_stop
from hw.mission import Command, MissionItem

_ON_MAP = (*MISSIONS, ".kml", ".geojson", ".json")
_ENDINGS = {"rtl": Command.RETURN_TO_LAUNCH, "land": Command.LAND, "hold": None}


class Flight(NamedTuple):
    scenario: Scenario
    route: Route
    plan: Plan
    tag: str  # goes at the end of each file's name
    unaided: Unaided | None = None  # where it is already worked out


def add_export_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("files out")
    add_export_option(
        group,
        "a mission (.waypoints, .plan), a map (.kml, .geojson, .png, .svg, .pdf) or a scenario with its "
        "mission (.json)",
    )
    group.add_argument(
        "--no-speeds", action="store_true", help="leave speed items out, for a flight with the service"
    )
    group.add_argument(
        "--ending", choices=_ENDINGS, default="rtl", help="of a route that is no mission (default rtl)"
    )
    group.add_argument(
        "--jerk",
        type=positive,
        default=COPTER_JERK_MPS3,
        metavar="M/S3",
        help="the copter's WPNAV_JERK (default 1)",
    )


def check_exports(paths: Sequence[Path], on_map: bool, cure: str) -> None:
    check_paths(paths, (*_ON_MAP, *PICTURES))
    if not on_map:
        refuse_off_the_map(paths, _ON_MAP, cure)


def render(args: argparse.Namespace, flight: Flight) -> tuple[Files, list[str]]:
    """The content of every file asked for, and notes on them."""
    scenario, route, plan, tag, _ = flight
    fixed_wing, unserved = not can_stop(scenario.aircraft), dict(plan.unserved)
    reports = list(scenario.reports.values())
    plain = scenario.mission or flyable_mission(route, _ENDINGS[args.ending])
    unaided = None
    if not args.no_speeds and any(path.suffix.lower() in MISSIONS for path in args.export):
        with Progress() as progress:
            unaided = flight.unaided or unaided_flight(scenario, route, args.jerk, progress.advance_speeds)
    items = with_speeds(plain, unaided.steps, fixed_wing) if unaided else plain
    files: Files = {}
    for path in (path.with_stem(path.stem + tag) for path in args.export):
        suffix = path.suffix.lower()
        if suffix in MISSIONS:
            files[path] = mission_text(path, items, fixed_wing)
        elif suffix == ".json":
            mission = path.with_suffix(".route.waypoints")
            files[mission] = mission_text(mission, scenario.mission or flyable_mission(route), fixed_wing)
            files[path] = scenario_text(scenario, mission.name)
        elif suffix in PICTURES:
            from companion.report.route_map import route_map  # matplotlib is slow to import, and an extra

            files[path] = route_map(scenario, route, plan, suffix[1:])
        else:
            files[path] = (kml_text if suffix == ".kml" else geojson_text)(route, reports, unserved)
    return files, _notes(scenario, items, unaided, tag) if unaided else []


def _notes(scenario: Scenario, items: Sequence[MissionItem], unaided: Unaided, tag: str) -> list[str]:
    commands, notes = {item.command for item in scenario.mission or ()}, []
    name = f"the exported mission{tag.replace('-', ' ')}"
    if unaided.energy_j and unaided.duration_s:
        notes.append(
            f"with no companion, ArduCopter takes about {unaided.energy_j / 3600:.1f} Wh and "
            f"{unaided.duration_s / 60:.1f} min for the route of {name}"
        )
    if unaided.may_be_late:
        notes.append(f"{name} is slower than the plan, and may miss deadlines")
    if unaided.short_s:
        notes.append(f"{name} leaves nodes {unaided.short_s:.1f} s short; fly it with the service")
    notes += size_notes(name, items)
    if commands & JUMPS:
        notes.append(f"{name} has its jumps written out, an endless one once")
    if Command.SPLINE_WAYPOINT in commands:
        notes.append("speeds and added waypoints are worked out for straight legs, not for splines")
    return notes
