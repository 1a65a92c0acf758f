"""Scenario files for a field of nodes."""

from pathlib import Path

from msgspec import structs

from companion.errors import InputError
from companion.formats.keep_out import build_keep_out
from companion.formats.schema import Finite, Latitude, Longitude, Positive, Section
from companion.formats.sections import NodeSection, Point, ScenarioFile, load_scenario
from companion.model.geo import from_local
from companion.model.node import FieldNode, NodeReport
from companion.model.reach import NOWHERE, with_nodes_in_field
from companion.model.route import DEFAULT_HEIGHT_M
from companion.model.scenario import FieldScenario


class _Origin(Section, frozen=True):
    lat: Latitude
    lon: Longitude


class FieldSection(Section, frozen=True):
    """The `field` object: a plane with x east and y north of its origin."""

    start_m: Point
    end_m: Point | None = None  # the start, if left out
    origin: _Origin | None = None
    height_m: Positive | None = None

    @property
    def lat_lon(self) -> tuple[float, float] | None:
        return (self.origin.lat, self.origin.lon) if self.origin else None


class FieldNodeSection(NodeSection, frozen=True):
    """A node that may also be placed by x and y."""

    x_m: Finite | None = None
    y_m: Finite | None = None


class _Scenario(ScenarioFile[FieldNodeSection], frozen=True):
    field: FieldSection


def read_field_scenario(
    path: Path, origin: tuple[float, float] | None = None, height_m: float | None = None
) -> FieldScenario:
    """`origin` and `height_m` take the place of the file's."""
    file = load_scenario(path, _Scenario, "field")
    field = file.field
    origin = origin or field.lat_lon
    listed = file.listed_nodes(path)
    entries = [_entry(node, origin or NOWHERE, str(path)) for node in listed]
    filed = file.filed_nodes(path)
    entries += filed
    reports = [entry for entry in entries if isinstance(entry, NodeReport)]
    on_map = [node.id for node in listed if node.lat is not None] + [report.id for report in filed]
    if on_map and origin is None:
        raise InputError(
            f'{path}: node {on_map[0]!r} is on the map; give "field" an "origin" with lat and lon'
        )
    scenario = FieldScenario(
        aircraft=file.build_aircraft(path),
        start_m=field.start_m,
        end_m=field.end_m or field.start_m,
        nodes=[entry for entry in entries if isinstance(entry, FieldNode)],
        origin=origin,
        height_m=height_m or field.height_m or DEFAULT_HEIGHT_M,
        wind=file.wind.build(),
        beacon_lead_m=file.radio.beacon_lead_m,
        inputs=file.inputs(path),
        keep_out=build_keep_out(file.keep_out, path),
    )
    return with_nodes_in_field(scenario, reports)


def _entry(node: FieldNodeSection, origin: tuple[float, float], source: str) -> FieldNode | NodeReport:
    on_map = (node.lat, node.lon) != (None, None)
    if on_map and (node.x_m, node.y_m) == (None, None):
        return node.report(source)
    if node.has_rate_table and not on_map and node.x_m is not None and node.y_m is not None:
        lat, lon = from_local(*origin, node.x_m, node.y_m)  # the table's distances take in the height
        return structs.replace(node, lat=lat, lon=lon).report(source)
    if on_map or node.x_m is None or node.y_m is None or node.radius_m is None:
        raise InputError(f"{source}: node {node.id!r}: give radius_m, and either x_m and y_m or lat and lon")
    demand_s = node.demand_s(source)
    return FieldNode(
        node.id, node.x_m, node.y_m, node.radius_m, demand_s, node.compute_s, node.deadline_s, node.priority
    )
