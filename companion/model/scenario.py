"""Everything that a planner or the simulator is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from companion.model.aircraft import Aircraft, Wind
from companion.model.keep_out import KeepOut
from companion.model.node import FieldNode, Node, NodeReport
from companion.model.route import DEFAULT_HEIGHT_M, Route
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
    unreached: Mapping[str, str] = field(default_factory=dict)  # why the route misses a node, by id
    notes: Sequence[str] = ()  # what was assumed in reading the files
    inputs: Sequence[Path] = ()  # the files that the scenario names, which no export may replace
    keep_out: Sequence[KeepOut] = ()


@dataclass(frozen=True)
class FieldScenario:
    """Nodes scattered over a flat field, x east and y north, flown at one height."""

    aircraft: Aircraft
    start_m: tuple[float, float]
    end_m: tuple[float, float]
    nodes: Sequence[FieldNode]
    origin: tuple[float, float] | None = None  # latitude and longitude of x = y = 0
    height_m: float = DEFAULT_HEIGHT_M
    wind: Wind = field(default_factory=Wind)
    beacon_lead_m: float = 50.0
    reports: Mapping[str, NodeReport] = field(default_factory=dict)  # the nodes given by position, by id
    unreached: Mapping[str, str] = field(default_factory=dict)  # nodes out of range at that height, by id
    inputs: Sequence[Path] = ()
    keep_out: Sequence[KeepOut] = ()
