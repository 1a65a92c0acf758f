"""The parts that every kind of scenario file shares."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from msgspec import Meta

from companion.errors import InputError
from companion.formats.aircraft import AircraftSection, read_aircraft
from companion.formats.nodes import read_nodes
from companion.formats.positions import check_position
from companion.formats.schema import (
    Finite,
    Latitude,
    Longitude,
    NotNegative,
    Positive,
    Section,
    check_version,
    convert,
    read_json,
)
from companion.model.aircraft import Aircraft, Wind
from companion.model.node import NodeReport, Site
from companion.model.reach import NOMINAL_RATE_BYTES_PER_S

NodeId = Annotated[str, Meta(min_length=1)]
FileName = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$")]
Point = tuple[Finite, Finite]
T = TypeVar("T")


class RadioSection(Section, frozen=True):
    beacon_lead_m: NotNegative = 50.0


class WindSection(Section, frozen=True):
    speed_mps: NotNegative = 0.0
    from_deg: Finite = 0.0

    def build(self) -> Wind:
        return Wind(self.speed_mps, self.from_deg)


class OriginSection(Section, frozen=True):
    lat: Latitude
    lon: Longitude


class FieldSection(Section, frozen=True):
    start_m: Point
    end_m: Point | None = None  # the start, if left out
    origin: OriginSection | None = None
    height_m: Positive | None = None


class NodesFileSection(Section, frozen=True):
    """A nodes file, with values for what it leaves blank."""

    file: FileName
    radius_m: Positive | None = None
    bytes: NotNegative | None = None
    rate_bytes_per_s: Positive | None = None


class NodeSection(Section, frozen=True):
    """What a node may say wherever it stands. Its demand is `transfer_s`, or `bytes` and their rate."""

    id: NodeId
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

    def demand_s(self, source: str) -> float:
        if self.transfer_s is not None and self.bytes is None:
            return self.transfer_s
        if self.transfer_s is None and self.bytes is not None and self.rate_bytes_per_s is not None:
            return self.bytes / self.rate_bytes_per_s
        raise InputError(f"{source}: node {self.id!r}: give either transfer_s, or bytes and rate_bytes_per_s")

    def report(self, source: str) -> NodeReport:
        """The node by its place on the map."""
        if self.lat is None or self.lon is None or not self.radius_m:
            raise InputError(f"{source}: node {self.id!r}: give lat, lon and a radius_m above 0 together")
        check_position(self.lat, self.lon, f"{source}: node {self.id!r}")
        rate = self.rate_bytes_per_s or NOMINAL_RATE_BYTES_PER_S
        site = Site(self.lat, self.lon, self.radius_m, self.height_m)
        waiting = round(self.demand_s(source) * rate)
        return NodeReport(self.id, site, waiting, rate, 0, self.compute_s, self.deadline_s, self.priority)


def load(path: Path, kind: type[T], data: Any = None) -> T:
    """A versioned JSON file, checked against `kind`."""
    data = read_json(path) if data is None else data
    check_version(data, str(path))
    return convert(data, kind, str(path))


def build_aircraft(section: AircraftSection | str, scenario: Path) -> Aircraft:
    """Inline, or the name of a file beside the scenario."""
    return (
        read_aircraft(scenario.parent / section) if isinstance(section, str) else section.build(str(scenario))
    )


def read_nodes_file(section: NodesFileSection | str, scenario: Path) -> list[NodeReport]:
    file = NodesFileSection(section) if isinstance(section, str) else section
    waiting = None if file.bytes is None else round(file.bytes)
    return read_nodes(scenario.parent / file.file, file.radius_m, waiting, file.rate_bytes_per_s, '"nodes"')


def refuse_repeated_ids(ids: Iterable[str], source: str) -> None:
    for name, count in Counter(ids).items():
        if count > 1:
            raise InputError(f"{source}: the id {name!r} stands {count} times; give each node its own")
