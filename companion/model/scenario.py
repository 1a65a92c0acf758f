"""Everything that a planner or the simulator is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from companion.model.aircraft import Aircraft, Wind
from companion.model.node import Node, NodeReport
from companion.model.route import Route
from hw.mission import MissionItem


@dataclass(frozen=True)
class Scenario:
    """Without a `route` the line runs due north from the take-off point."""

    aircraft: Aircraft
    length_m: float
    nodes: Sequence[Node]
    route: Route | None = None
    wind: Wind = field(default_factory=Wind)
    beacon_lead_m: float = 50.0
    mission: Sequence[MissionItem] | None = None  # when the route came from a mission file
    reports: Mapping[str, NodeReport] = field(default_factory=dict)  # the nodes given by position, by id
