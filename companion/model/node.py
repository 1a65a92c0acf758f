"""A ground node: as a planner sees it, as it lies on the map, and as it reports itself."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from companion.model.rate_table import RateTable

Stretch = tuple[float, float]  # from and to, in metres along the route


def joined(stretches: Iterable[Stretch], gap_m: float = 0.0) -> tuple[Stretch, ...]:
    """In order, with those that overlap or lie within `gap_m` of each other made one."""
    found: list[Stretch] = []
    for start_m, end_m in sorted(stretches):
        if found and start_m <= found[-1][1] + gap_m:
            found[-1] = (found[-1][0], max(end_m, found[-1][1]))
        else:
            found.append((start_m, end_m))
    return tuple(found)


@dataclass(frozen=True, slots=True)
class Node:
    """A demand for radio time along a route, as the scheduler sees it.

    `stretches` are the parts of the route in range, ordered and apart; with none, the route never reaches it.
    `transfer_s` is the time at the claimed rate. Where the scenario's report of the node has a rate table,
    the time on the radio depends on where it is spent.
    """

    id: str
    stretches: tuple[Stretch, ...]
    transfer_s: float
    compute_s: float = 0.0
    deadline_s: float | None = None  # from the route's start
    priority: int = 0  # the higher is kept when not all can be served


@dataclass(frozen=True, slots=True)
class Site:
    """Where a node stands. The radius is a straight-line distance, so height shortens its reach."""

    lat: float
    lon: float
    radius_m: float
    height_m: float = 0.0  # above the take-off point


@dataclass(frozen=True, slots=True)
class NodeReport:
    """What is known of a node on the map: from a file, after a beacon, or after its bytes were made durable.

    `site.radius_m` and `rate_bytes_per_s` are the node's claim, which is all that a beacon carries.
    `rate_table` is what its link really carries, where a file or an earlier flight says so.
    """

    id: str
    site: Site
    bytes_waiting: int  # not yet durable on the aircraft
    rate_bytes_per_s: float  # as the node claims it
    bytes_stored: int = 0  # made durable since the service started
    compute_s: float = 0.0
    deadline_s: float | None = None  # from the route's start
    priority: int = 0
    result_pending: bool = False  # its job has not finished, or the result is not yet confirmed
    rate_table: RateTable | None = None

    @property
    def transfer_s(self) -> float:
        """The radio time that the waiting bytes need at the claimed rate."""
        return self.bytes_waiting / self.rate_bytes_per_s

    @property
    def reach(self) -> Site:
        """The site, with the radius within which data flows: the table's if there is one, else the claim."""
        return replace(self.site, radius_m=self.rate_table.reach_m) if self.rate_table else self.site


@dataclass(frozen=True, slots=True)
class FieldNode:
    """A node in a flat field, x east and y north. The radius is horizontal."""

    id: str
    x_m: float
    y_m: float
    radius_m: float
    transfer_s: float
    compute_s: float = 0.0
    deadline_s: float | None = None
    priority: int = 0
