"""What `plan` and `tour` share: the options for conditions and exports, and running the job."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

from companion.cli.common.conditions import add_condition_arguments
from companion.cli.common.exports import add_export_option, check_paths, refuse_off_the_map, write_exports
from companion.cli.common.options import positive, with_battery_options
from companion.cli.common.progress import ProgressBar
from companion.cli.common.remember import add_remember_argument
from companion.errors import InputError
from companion.job import JobOptions, JobPlan, export_files, plan_job
from companion.job.files import MAP_SUFFIXES, MISSION_SUFFIXES, PICTURE_SUFFIXES
from companion.job.options import Ending
from companion.model.aircraft import Aircraft
from companion.model.scenario import FieldScenario, Scenario


def add_flight_arguments(parser: argparse.ArgumentParser) -> None:
    add_remember_argument(parser)
    group = parser.add_argument_group("load, air and autopilot")
    add_condition_arguments(group)
    group.add_argument(
        "--jerk",
        type=positive,
        metavar="M/S3",
        help="the copter's WPNAV_JERK (default: the aircraft's, or 1)",
    )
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
        "--ending",
        choices=get_args(Ending),
        default="rtl",
        help="of a route that is no mission (default rtl)",
    )


def check_exports(paths: Sequence[Path], on_map: bool, cure: str) -> None:
    check_paths(paths, (*MAP_SUFFIXES, *PICTURE_SUFFIXES))
    if not on_map:
        refuse_off_the_map(paths, MAP_SUFFIXES, cure)


def aircraft_option(aircraft: Aircraft, args: argparse.Namespace) -> Aircraft:
    autopilot = replace(aircraft.autopilot, jerk_mps3=args.jerk or aircraft.autopilot.jerk_mps3)
    return replace(with_battery_options(aircraft, args), autopilot=autopilot)


def job_options(args: argparse.Namespace) -> JobOptions:
    exports_mission = any(path.suffix.lower() in MISSION_SUFFIXES for path in args.export)
    return JobOptions(
        algorithm=args.algorithm,
        time_budget_s=args.time_budget,
        speed_items=exports_mission and not args.no_speeds,
        ending=args.ending,
        payload_kg=args.payload_kg,
        altitude_m=args.altitude_m,
        temperature_c=args.temperature_c,
    )


def run_job(job: Scenario | FieldScenario, options: JobOptions, source: Path) -> JobPlan:
    """With a progress bar. An error names the `source`, the file that most likely holds its cause."""
    try:
        with ProgressBar() as bar:
            return plan_job(job, options, bar.report)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def write_job(
    job: JobPlan, paths: Sequence[Path], inputs: Sequence[Path | None]
) -> tuple[JobPlan, list[Path]]:
    """The job, with a note if there was nothing to write; and the files written."""
    files = export_files(job, paths)
    write_exports(files, [*inputs, *job.scenario.inputs])
    if paths and not files:
        job = replace(job, notes=[*job.notes, "nothing is exported, since no sortie fits the battery"])
    return job, list(files)
