"""The parts that every kind of scenario file shares."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Generic, Literal, TypeVar

from msgspec import Meta

from companion.errors import InputError
from companion.formats.aircraft import AircraftSection, read_aircraft
from companion.formats.columns import parse_choice
from companion.formats.keep_out import KeepOutSection, keep_out_files
from companion.formats.node_entries import Layout
from companion.formats.nodes import read_nodes
from companion.formats.positions import check_position
from companion.formats.schema import (
    Finite,
    NotNegative,
    Positive,
    Section,
    check_version,
    convert,
    read_json,
)
from companion.model.aircraft import Aircraft, Wind
from companion.model.node import NodeReport, Site
from companion.model.radio_profiles import radio_profile
from companion.model.rate_table import RateTable
from companion.model.reach import NOMINAL_RATE_BYTES_PER_S

FileName = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$")]
Point = tuple[Finite, Finite]
T = TypeVar("T")
NodeKind = TypeVar("NodeKind", bound="NodeSection")
_CURES = {  # for a scenario that lacks this key
    "field": "plan it with `companion plan`",
    "route": "`companion tour` finds one, and with --export tour.json writes a scenario that has it",
}


class RadioSection(Section, frozen=True):
    """The `radio` object: what holds for every node's link."""

    beacon_lead_m: NotNegative = 50.0


class WindSection(Section, frozen=True):
    """The `wind` object."""

    speed_mps: NotNegative = 0.0
    from_deg: Finite = 0.0

    def build(self) -> Wind:
        return Wind(self.speed_mps, self.from_deg)


class NodesFileSection(Section, frozen=True):
    """A nodes file, with values for what it leaves blank."""

    file: FileName
    radius_m: Positive | None = None
    bytes: NotNegative | None = None
    rate_bytes_per_s: Positive | None = None
    columns: dict[str, str] | None = None  # the header of each field, as --column gives it
    sheet: str | None = None
    encoding: str | None = None


class NodeSection(Section, frozen=True):
    """What a node may say wherever it stands.

    Its demand is `transfer_s`, or `bytes` and their rate. `rate_by_distance`, or the name of a `radio`
    profile, takes the place of the radius and the rate.
    """

    id: Annotated[str, Meta(min_length=1)]
    lat: Finite | None = None
    lon: Finite | None = None
    radius_m: NotNegative | None = None
    height_m: Finite = 0.0
    transfer_s: NotNegative | None = None
    bytes: NotNegative | None = None
    rate_bytes_per_s: Positive | None = None
    compute_s: NotNegative = 0.0
    deadline_s: NotNegative | None = None
    priority: int = 0
    rate_by_distance: list[Point] | None = None
    radio: str | None = None

    @property
    def has_rate_table(self) -> bool:
        return self.rate_by_distance is not None or self.radio is not None

    def demand_s(self, source: str) -> float:
        """The radio time of a node that has one rate."""
        if self.has_rate_table:
            raise InputError(
                f"{source}: node {self.id!r}: a rate by distance needs the node's place, and is only for "
                "`plan` and `tour`; give lat and lon, or one rate"
            )
        if self.transfer_s is not None and self.bytes is None:
            return self.transfer_s
        if self.transfer_s is None and self.bytes is not None and self.rate_bytes_per_s is not None:
            return self.bytes / self.rate_bytes_per_s
        raise InputError(f"{source}: node {self.id!r}: give either transfer_s, or bytes and rate_bytes_per_s")

    def report(self, source: str) -> NodeReport:
        """The node by its place on the map."""
        if self.has_rate_table:
            return self._report_with_table(f"{source}: node {self.id!r}")
        if self.lat is None or self.lon is None or not self.radius_m:
            raise InputError(f"{source}: node {self.id!r}: give lat, lon and a radius_m above 0 together")
        check_position(self.lat, self.lon, f"{source}: node {self.id!r}")
        rate = self.rate_bytes_per_s or NOMINAL_RATE_BYTES_PER_S
        site = Site(self.lat, self.lon, self.radius_m, self.height_m)
        demand_s = self.demand_s(source)
        waiting = round(demand_s * rate if self.bytes is None else self.bytes)
        return NodeReport(self.id, site, waiting, rate, 0, self.compute_s, self.deadline_s, self.priority)

    def _report_with_table(self, place: str) -> NodeReport:
        """A radius or a rate beside the table is what the node claims."""
        if self.lat is None or self.lon is None:
            raise InputError(f"{place}: give lat and lon together")
        check_position(self.lat, self.lon, place)
        if self.bytes is None or self.transfer_s is not None:
            raise InputError(f"{place}: its time depends on the distance; give bytes, and no transfer_s")
        if self.rate_by_distance is not None and self.radio is not None:
            raise InputError(f"{place}: give either rate_by_distance or radio")
        try:
            if self.radio is None:
                table = RateTable(tuple(self.rate_by_distance or ()))
            else:
                table = radio_profile(self.radio)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        return NodeReport(
            self.id,
            Site(self.lat, self.lon, self.radius_m or table.claimed_radius_m, self.height_m),
            round(self.bytes),
            self.rate_bytes_per_s or table.claimed_rate_bytes_per_s,
            compute_s=self.compute_s,
            deadline_s=self.deadline_s,
            priority=self.priority,
            rate_table=table,
        )


class ScenarioFile(Section, Generic[NodeKind], frozen=True, kw_only=True):
    """Each kind adds a `route` or a `field`. Names of other files count from the scenario's folder."""

    version: Literal[1]
    aircraft: AircraftSection | FileName
    nodes: list[NodeKind] | NodesFileSection | FileName = []  # noqa: RUF012  msgspec copies it
    radio: RadioSection = RadioSection()
    wind: WindSection = WindSection()
    keep_out: tuple[KeepOutSection | FileName, ...] = ()

    def build_aircraft(self, path: Path) -> Aircraft:
        if isinstance(self.aircraft, str):
            return read_aircraft(path.parent / self.aircraft)
        return self.aircraft.build(str(path))

    def listed_nodes(self, path: Path) -> list[NodeKind]:
        nodes = self.nodes if isinstance(self.nodes, list) else []
        for name, count in Counter(node.id for node in nodes).items():
            if count > 1:
                raise InputError(f"{path}: the id {name!r} stands {count} times; give each node its own")
        return nodes

    @property
    def nodes_file(self) -> NodesFileSection | None:
        if isinstance(self.nodes, list):
            return None
        return NodesFileSection(self.nodes) if isinstance(self.nodes, str) else self.nodes

    def filed_nodes(self, path: Path) -> list[NodeReport]:
        if (file := self.nodes_file) is None:
            return []
        waiting = None if file.bytes is None else round(file.bytes)
        columns = {name: parse_choice(header) for name, header in (file.columns or {}).items()}
        layout = Layout(columns, file.sheet, file.encoding)
        return read_nodes(
            path.parent / file.file, file.radius_m, waiting, file.rate_bytes_per_s, '"nodes"', layout
        )

    def inputs(self, path: Path, route_file: str | None = None) -> list[Path]:
        names = self.aircraft, self.nodes_file.file if self.nodes_file else None, route_file
        named = [path.parent / name for name in names if isinstance(name, str)]
        return [path, *named, *keep_out_files(self.keep_out, path)]


def load_scenario(path: Path, kind: type[T], needed: Literal["route", "field"]) -> T:
    data = read_json(path)
    other = "field" if needed == "route" else "route"
    if isinstance(data, dict) and other in data and needed not in data:
        raise InputError(f"{path}: has a {other} and no {needed}; {_CURES[needed]}")
    check_version(data, str(path))
    return convert(data, kind, str(path))
