"""The files of a planned job: missions, maps, pictures and scenarios."""

from collections.abc import Sequence
from pathlib import Path

from companion.errors import InputError
from companion.formats.keep_out import with_fence
from companion.formats.map_files import geojson_text, kml_text
from companion.formats.mission_files import mission_text
from companion.formats.scenario import scenario_text
from companion.job.result import JobPlan, PlannedFlight
from companion.model.mission import flyable_mission

MISSION_SUFFIXES = (".waypoints", ".plan")
MAP_SUFFIXES = (*MISSION_SUFFIXES, ".kml", ".geojson", ".json")  # these need latitudes and longitudes
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def export_files(job: JobPlan, paths: Sequence[Path]) -> dict[Path, str | bytes]:
    """The content for each path, by its suffix. Nothing is written.

    Sorties get -1, -2 and so on at the end of the name. A scenario (.json) brings its mission along.
    """
    files: dict[Path, str | bytes] = {}
    for flight in job.flights:
        for path in paths:
            files |= _contents(
                flight, path.with_stem(f"{path.stem}-{flight.sortie}") if flight.sortie else path
            )
    return files


def _contents(flight: PlannedFlight, path: Path) -> dict[Path, str | bytes]:
    scenario = flight.scenario
    fixed_wing = scenario.aircraft.fixed_wing
    suffix = path.suffix.lower()
    if suffix in PICTURE_SUFFIXES:
        from companion.report.route_map import route_map  # matplotlib is slow to import, and an extra

        return {path: route_map(scenario, flight.route, flight.plan, suffix[1:])}
    if suffix not in MAP_SUFFIXES:
        raise InputError(
            f"{path}: cannot export this kind; use one of {', '.join(MAP_SUFFIXES + PICTURE_SUFFIXES)}"
        )
    if scenario.route is None:
        raise InputError(
            f"{path}: the flight has no place on the map; give the route as a file or as positions"
        )
    if suffix in MISSION_SUFFIXES:
        text = mission_text(path, flight.mission, fixed_wing)
        return {path: with_fence(text, scenario.keep_out) if suffix == ".plan" else text}
    if suffix == ".json":
        mission_path = path.with_suffix(".route.waypoints")
        items = scenario.mission or flyable_mission(flight.route, fixed_wing=fixed_wing)
        return {
            mission_path: mission_text(mission_path, items, fixed_wing),
            path: scenario_text(scenario, mission_path.name),
        }
    write = kml_text if suffix == ".kml" else geojson_text
    return {path: write(flight.route, list(scenario.reports.values()), dict(flight.plan.unserved))}
