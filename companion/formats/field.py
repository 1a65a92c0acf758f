"""Scenario files for a field of nodes."""

from pathlib import Path
from typing import Literal

from companion.errors import InputError
from companion.formats.aircraft import AircraftSection
from companion.formats.schema import Finite, Section, read_json
from companion.formats.sections import (
    FieldSection,
    FileName,
    NodeSection,
    NodesFileSection,
    RadioSection,
    WindSection,
    build_aircraft,
    load,
    read_nodes_file,
    refuse_repeated_ids,
)
from companion.model.node import FieldNode, NodeReport
from companion.model.reach import with_nodes_in_field
from companion.model.route import DEFAULT_HEIGHT_M
from companion.model.scenario import FieldScenario


class _Node(NodeSection, frozen=True):
    x_m: Finite | None = None
    y_m: Finite | None = None


class _Scenario(Section, frozen=True):
    version: Literal[1]
    aircraft: AircraftSection | FileName
    field: FieldSection
    nodes: list[_Node] | NodesFileSection | FileName = []  # noqa: RUF012  msgspec copies it
    radio: RadioSection = RadioSection()
    wind: WindSection = WindSection()


def read_field_scenario(
    path: Path, origin: tuple[float, float] | None = None, height_m: float | None = None
) -> FieldScenario:
    """`origin` and `height_m` take the place of the file's."""
    data, source = read_json(path), str(path)
    if isinstance(data, dict) and "route" in data and "field" not in data:
        raise InputError(f"{path}: has a route and no field; plan it with `companion plan`")
    file = load(path, _Scenario, data)
    entries: list[FieldNode | NodeReport] = []
    if isinstance(file.nodes, list):
        refuse_repeated_ids((node.id for node in file.nodes), source)
        entries += [_entry(node, source) for node in file.nodes]
    else:
        entries += read_nodes_file(file.nodes, path)
    field = file.field
    origin = origin or ((field.origin.lat, field.origin.lon) if field.origin else None)
    reports = [entry for entry in entries if isinstance(entry, NodeReport)]
    if reports and origin is None:
        raise InputError(
            f'{path}: node {reports[0].id!r} is on the map; give "field" an "origin" with lat and lon'
        )
    scenario = FieldScenario(
        aircraft=build_aircraft(file.aircraft, path),
        start_m=field.start_m,
        end_m=field.end_m or field.start_m,
        nodes=[entry for entry in entries if isinstance(entry, FieldNode)],
        origin=origin,
        height_m=height_m or field.height_m or DEFAULT_HEIGHT_M,
        wind=file.wind.build(),
        beacon_lead_m=file.radio.beacon_lead_m,
    )
    return with_nodes_in_field(scenario, reports)


def _entry(node: _Node, source: str) -> FieldNode | NodeReport:
    on_map = (node.lat, node.lon) != (None, None)
    if on_map and (node.x_m, node.y_m) == (None, None):
        return node.report(source)
    if on_map or node.x_m is None or node.y_m is None or node.radius_m is None:
        raise InputError(f"{source}: node {node.id!r}: give radius_m, and either x_m and y_m or lat and lon")
    demand_s = node.demand_s(source)
    return FieldNode(
        node.id, node.x_m, node.y_m, node.radius_m, demand_s, node.compute_s, node.deadline_s, node.priority
    )
