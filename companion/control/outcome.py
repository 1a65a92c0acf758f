"""How each node stands, in words for the operator."""

from dataclasses import dataclass
from typing import Literal

from companion.control.controller import Controller
from companion.control.nodes.node_state import NodeState

Standing = Literal["expected", "waiting", "receiving", "computing", "served", "missed"]


@dataclass(frozen=True)
class NodeOutcome:
    """One row of the status page, and of a flight's summary."""

    id: str
    lat: float
    lon: float
    radius_m: float
    standing: Standing
    reason: str  # why it is missed, or will be late
    bytes_stored: int
    bytes_waiting: int


def node_outcomes(controller: Controller, ended: bool = False) -> list[NodeOutcome]:
    outcomes = []
    for name, node in controller.planner.nodes.nodes.items():
        site = node.report.site
        standing, reason = _standing(controller, node, ended)
        amounts = (node.stored_bytes, node.report.bytes_waiting)
        outcomes.append(NodeOutcome(name, site.lat, site.lon, site.radius_m, standing, reason, *amounts))
    return outcomes


def _standing(controller: Controller, node: NodeState, ended: bool) -> tuple[Standing, str]:
    name = node.report.id
    heard = node.heard_s is not None
    if node.finished or (heard and not node.wants):
        return "served", ""
    reason = node.dropped or controller.planner.unserved.get(name, "")
    if name == controller.granted and node.flowing:
        return "receiving", reason
    if node.dropped or (node.visited and not node.in_range and not _is_ahead(controller, name)):
        return "missed", reason or "the aircraft left its range before it had finished"
    if ended:
        if node.visited:
            return "missed", reason or "the flight ended before it had finished"
        return "missed", reason or (
            "the aircraft never came within its range" if heard else "it was never heard"
        )
    if not heard:
        return "expected", reason
    return "waiting" if node.report.bytes_waiting else "computing", reason


def _is_ahead(controller: Controller, name: str) -> bool:
    progress = controller.mission.progress
    node = controller.planner.nodes.nodes[name]
    return progress is None or node.is_ahead(progress)
