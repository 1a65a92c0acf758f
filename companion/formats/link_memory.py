"""links.json: what flights have learnt of each node's link, for the next flight and for the planners."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from companion.errors import InputError
from companion.formats.files import write_whole
from companion.formats.schema import Finite, NotNegative, Positive, Section, check_version, convert, read_json
from companion.model.node import NodeReport, Site
from companion.model.rate_table import RateTable

LINKS_NAME = "links.json"  # in the state folder
MAX_NODES = 10_000
HALF_LIFE_DAYS = 90.0  # crops grow and leaves fall: after a season, a measurement is half trusted
FORGET_AFTER_DAYS = 365.0
FORGET_AFTER_MISSES = 3  # flights through its range on which it was not heard
_DAY_S = 86_400.0


class RememberedNode(Section, frozen=True):
    """A node as it was last heard."""

    lat: Annotated[float, Meta(ge=-90, le=90)]
    lon: Annotated[float, Meta(ge=-180, le=180)]
    height_m: Finite
    radius_m: NotNegative  # its claim
    rate_bytes_per_s: Positive
    bytes: Annotated[int, Meta(ge=0)]  # that it had then, and is expected to have again
    heard_utc_s: Finite
    rate_by_distance: tuple[tuple[float, float], ...] | None = None
    measured_utc_s: Finite = 0.0
    misses: Annotated[int, Meta(ge=0)] = 0

    @property
    def table(self) -> RateTable | None:
        return RateTable(self.rate_by_distance) if self.rate_by_distance else None

    def report(self, name: str) -> NodeReport:
        site = Site(self.lat, self.lon, self.radius_m, self.height_m)
        return NodeReport(name, site, self.bytes, self.rate_bytes_per_s, rate_table=self.table)

    def trust(self, utc_s: float) -> float:
        """In its table, from 1 down to 0. A clock that has gone backwards makes nothing younger than new."""
        return float(0.5 ** (max(utc_s - self.measured_utc_s, 0.0) / _DAY_S / HALF_LIFE_DAYS))

    def is_forgotten(self, utc_s: float) -> bool:
        return self.misses >= FORGET_AFTER_MISSES or utc_s - self.heard_utc_s > FORGET_AFTER_DAYS * _DAY_S


class _File(Section, frozen=True):
    version: Literal[1]
    nodes: Annotated[dict[str, RememberedNode], Meta(max_length=MAX_NODES)]


def read_link_memory(path: Path) -> dict[str, RememberedNode]:
    """From the file, or from a folder that holds it: a state folder, or one kept by `companion-sitl fly`."""
    path = path / LINKS_NAME if path.is_dir() else path
    data = read_json(path)
    check_version(data, str(path))
    nodes = convert(data, _File, str(path)).nodes
    for name, node in nodes.items():
        try:
            node.report(name)
        except InputError as error:
            raise InputError(f"{path}: node {name!r}: {error}") from None
    return nodes


def read_rate_tables(path: Path) -> dict[str, RateTable]:
    """Each measured node's rate by distance, by its id."""
    return {name: table for name, node in read_link_memory(path).items() if (table := node.table)}


def write_link_memory(path: Path, nodes: Mapping[str, RememberedNode]) -> None:
    """Past MAX_NODES, those heard longest ago are left out."""
    latest = sorted(nodes.items(), key=lambda named: -named[1].heard_utc_s)[:MAX_NODES]
    write_whole(path, msgspec.json.encode(_File(1, dict(latest))) + b"\n")
