"""Scenario files for a line."""

import json
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from companion.errors import InputError
from companion.formats.aircraft import aircraft_document
from companion.formats.keep_out import build_keep_out, fence_in, keep_out_document
from companion.formats.map_files import node_fields
from companion.formats.maps import Position
from companion.formats.nodes import check_job_size
from companion.formats.positions import check_position
from companion.formats.routes import RouteFile, read_route, route_through
from companion.formats.schema import Finite, Positive, Section
from companion.formats.sections import FileName, NodeSection, Point, ScenarioFile, load_scenario
from companion.model.node import Node, NodeReport, joined
from companion.model.reach import with_nodes_on_route
from companion.model.scenario import Scenario


class _Position(Section, frozen=True):
    lat: Finite
    lon: Finite
    height_m: Positive | None = None


class _Route(Section, frozen=True):
    length_m: Positive | None = None
    file: FileName | None = None
    line: int | str | None = None
    positions: list[Annotated[list[Finite], Meta(min_length=2, max_length=3)] | _Position] | None = None
    height_m: Positive | None = None


class _Node(NodeSection, frozen=True):
    start_m: Finite | None = None
    end_m: Finite | None = None
    stretches: list[Point] | None = None


class _Scenario(ScenarioFile[_Node], frozen=True):
    route: _Route


def read_scenario(path: Path) -> Scenario:
    file = load_scenario(path, _Scenario, "route")
    read = _read_route(file.route, path)
    entries = [_entry(node, str(path)) for node in file.listed_nodes(path)]
    entries += file.filed_nodes(path)
    reports = [entry for entry in entries if isinstance(entry, NodeReport)]
    if reports and read is None:
        raise InputError(f"{path}: node {reports[0].id!r} is on the map; give the route a file or positions")
    if read:
        check_job_size(len(reports), read.route, path)
    fence = fence_in(path.parent / file.route.file) if file.route.file else None
    scenario = Scenario(
        aircraft=file.build_aircraft(path),
        length_m=read.route.length_m if read else file.route.length_m or 0.0,
        nodes=[entry for entry in entries if isinstance(entry, Node)],
        route=read.route if read else None,
        wind=file.wind.build(),
        beacon_lead_m=file.radio.beacon_lead_m,
        mission=read.mission if read else None,
        notes=read.notes if read else (),
        inputs=file.inputs(path, file.route.file),
        keep_out=[*build_keep_out(file.keep_out, path), *(fence or ())],
    )
    return with_nodes_on_route(scenario, reports)


def scenario_text(scenario: Scenario, route_file: str) -> str:
    nodes = []
    for node in scenario.nodes:
        if report := scenario.reports.get(node.id):
            entry = {**node_fields(report), "lat": report.site.lat, "lon": report.site.lon}
            entry["bytes"] = round(node.transfer_s * report.rate_bytes_per_s)
            nodes.append(entry)
        else:
            fields = ("id", "stretches", "transfer_s", "compute_s", "deadline_s", "priority")
            nodes.append({name: getattr(node, name) for name in fields if getattr(node, name) is not None})
    document = {
        "version": 1,
        "aircraft": aircraft_document(scenario.aircraft),
        "route": {"file": route_file},
        "wind": vars(scenario.wind),
        "radio": {"beacon_lead_m": scenario.beacon_lead_m},
        "nodes": nodes,
        **({"keep_out": keep_out_document(scenario.keep_out)} if scenario.keep_out else {}),
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def _read_route(section: _Route, path: Path) -> RouteFile | None:
    if [section.length_m, section.file, section.positions].count(None) != 2:
        raise InputError(f"{path}: route: give exactly one of length_m, file and positions")
    if section.file is not None:
        return read_route(path.parent / section.file, section.line, section.height_m, '"line" under "route"')
    if section.positions is None:
        return None
    positions = [
        Position(*entry) if isinstance(entry, list) else Position(entry.lat, entry.lon, entry.height_m)
        for entry in section.positions
    ]
    for index, position in enumerate(positions):
        check_position(position.lat, position.lon, f"{path}: route.positions[{index}]")
    # Here the section's height only fills in for points that have none.
    filled = [position._replace(height_m=position.height_m or section.height_m) for position in positions]
    route = route_through(filled, None, f"{path}: route.positions")
    return RouteFile("positions", route.waypoints, route)


def _entry(node: _Node, source: str) -> Node | NodeReport:
    by_ends = (node.start_m, node.end_m) != (None, None)
    on_map = (node.lat, node.lon) != (None, None)
    half_given = (node.start_m is None) != (node.end_m is None)
    if [by_ends, on_map, node.stretches is not None].count(True) != 1 or half_given:
        raise InputError(
            f"{source}: node {node.id!r}: give one of: start_m and end_m; stretches; lat, lon and radius_m"
        )
    if on_map:
        return node.report(source)
    given = [(node.start_m or 0.0, node.end_m or 0.0)] if node.stretches is None else node.stretches
    if any(end_m < start_m for start_m, end_m in given):
        raise InputError(f"{source}: node {node.id!r}: end_m is before start_m; swap them")
    return Node(node.id, joined(given), node.demand_s(source), node.compute_s, node.deadline_s, node.priority)
