"""Files into a draft, each by the reader that the commands use; and a draft out as a scenario."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

from companion.errors import InputError
from companion.formats.aircraft import read_aircraft
from companion.formats.field import read_field_scenario
from companion.formats.field_text import field_scenario_text
from companion.formats.files import encoding_of, read_bytes
from companion.formats.keep_out import fence_in, read_keep_out
from companion.formats.map_files import node_fields
from companion.formats.markup import MAX_MAP_BYTES
from companion.formats.mission_files import mission_text
from companion.formats.node_entries import Entry, Layout
from companion.formats.nodes import read_node_entries
from companion.formats.parameters import read_parameters
from companion.formats.remarks import remark
from companion.formats.routes import RouteFile, read_route
from companion.formats.scenario import read_scenario, scenario_text
from companion.formats.schema import read_json
from companion.formats.sniff import read_contents
from companion.formats.table import open_table
from companion.formats.waylines import LITCHI_COLUMNS, is_litchi
from companion.formats.workbook import is_workbook
from companion.model.geo import from_local
from companion.model.mission import flyable_mission
from companion.model.node import NodeReport
from companion.model.reach import report_of
from companion.model.scenario import FieldScenario, Scenario
from companion.ui.draft import AircraftForm, Draft

Role = Literal["nodes", "route", "keep-out", "aircraft", "parameters", "tour scenario", "route scenario"]

MAX_PAGE_NODES = 2000  # beyond this the map is too slow to drag
_PARAMETER_SUFFIXES = (".param", ".params", ".parm")


def roles_of(path: Path) -> list[Role]:
    """What a file holds, by its content. A map may hold several things."""
    data = read_bytes(path, MAX_MAP_BYTES)
    if path.suffix.lower() in _PARAMETER_SUFFIXES:
        return ["parameters"]
    if is_workbook(data):
        return ["nodes"]
    if data[:1024].decode(encoding_of(data), "replace").lstrip().startswith("{"):
        own: dict[str, Role] = {"field": "tour scenario", "route": "route scenario", "power": "aircraft"}
        document = read_json(path)
        if found := [role for key, role in own.items() if key in document]:
            return found[:1]
    fence: list[Role] = ["keep-out"] if fence_in(path) else []
    try:
        contents = read_contents(path)
    except InputError:
        if fence:  # a plan may hold a fence and no mission
            return fence
        raise
    if contents.mission is not None:
        return fence if fence and len(contents.mission) < 2 else ["route", *fence]
    if contents.shapes is None and _is_litchi_table(path):
        return ["route"]
    by_kind: dict[str, Role] = {"point": "nodes", "line": "route", "outline": "keep-out"}
    return list(dict.fromkeys(by_kind[shape.kind] for shape in contents.shapes or ())) or ["nodes"]


def opened(draft: Draft, path: Path, roles: list[Role], layout: Layout) -> Draft:
    """The draft with this file in it. Areas are added; all else takes the place of what was there."""
    draft = draft.copy()
    for role in roles:
        if role == "nodes":
            draft.nodes = tuple(read_node_entries(path, layout))
        elif role == "route":
            draft.route = read_route(
                path, None, draft.height_m if _is_bare_line(path) else None, "a file with one line"
            )
            remark(f"{path}: a route of {draft.route.route.length_m:,.0f} m, planned in place of a tour")
        elif role == "keep-out":
            draft.areas = tuple(dict.fromkeys([*draft.areas, *read_keep_out(path)]))
        elif role == "aircraft":
            draft.aircraft.from_file = (path.name, read_aircraft(path))
        elif role == "parameters":
            draft.aircraft.parameters = (path.name, read_parameters(path))
        else:
            draft = _of_tour(path) if role == "tour scenario" else _of_route(path)
    if len(draft.nodes) > MAX_PAGE_NODES:
        raise InputError(
            f"{path}: {len(draft.nodes)} nodes, where the page takes {MAX_PAGE_NODES}; use `companion tour`"
        )
    return draft


def saved(draft: Draft) -> dict[Path, str | bytes]:
    """The job as a scenario for `companion tour`, or with its mission for `companion plan`."""
    job = draft.job()
    if isinstance(job, FieldScenario):
        return {Path("job.json"): field_scenario_text(job)}
    assert job.route is not None
    fixed_wing = job.aircraft.fixed_wing
    mission = Path("job.route.waypoints")
    items = job.mission or flyable_mission(job.route, fixed_wing=fixed_wing)
    return {
        Path("job.json"): scenario_text(job, mission.name),
        mission: mission_text(mission, items, fixed_wing),
    }


def _is_litchi_table(path: Path) -> bool:
    try:
        with open_table(path, LITCHI_COLUMNS) as table:
            return any(map(is_litchi, table))
    except InputError:  # it has none of those columns
        return False


def _is_bare_line(path: Path) -> bool:
    """Whether a route has no heights of its own, and so takes the page's."""
    shapes = read_contents(path).shapes
    return bool(shapes) and not any(point.height_m for shape in shapes or () for point in shape.positions)


def _of_tour(path: Path) -> Draft:
    field = read_field_scenario(path)
    if field.origin is None:
        raise InputError(f'{path}: has no place on the map; give "field" an "origin" with lat and lon')
    reports = {node.id: report_of(node, field.origin, field.height_m) for node in field.nodes}
    return replace(
        _shared(path, field, [*(reports | dict(field.reports)).values()]),
        home=from_local(*field.origin, *field.start_m),
        end=None if field.end_m == field.start_m else from_local(*field.origin, *field.end_m),
        height_m=field.height_m,
    )


def _of_route(path: Path) -> Draft:
    scenario = read_scenario(path)
    if scenario.route is None or any(node.id not in scenario.reports for node in scenario.nodes):
        raise InputError(f"{path}: its route or its nodes are not on the map; use `companion plan`")
    route = RouteFile("scenario", scenario.route.waypoints, scenario.route, scenario.mission, scenario.notes)
    return replace(_shared(path, scenario, list(scenario.reports.values())), route=route)


def _shared(path: Path, job: Scenario | FieldScenario, reports: list[NodeReport]) -> Draft:
    return Draft(
        nodes=tuple(_entry(report, path) for report in reports),
        areas=tuple(job.keep_out),
        wind_mps=job.wind.speed_mps or None,
        wind_from_deg=job.wind.from_deg % 360 if job.wind.speed_mps else None,
        beacon_lead_m=job.beacon_lead_m,
        aircraft=AircraftForm(from_file=(path.name, job.aircraft)),
    )


def _entry(report: NodeReport, path: Path) -> Entry:
    values = {name: value for name, value in node_fields(report).items() if isinstance(value, int | float)}
    return Entry(path.name, report.id, report.site.lat, report.site.lon, values, report.rate_table)
