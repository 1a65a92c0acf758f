"""How each node stands, in words for the operator."""

from dataclasses import dataclass
from typing import Literal

from companion.control.contact import Contact
from companion.control.controller import Controller

Standing = Literal["expected", "waiting", "receiving", "computing", "served", "missed"]


@dataclass(frozen=True)
class NodeOutcome:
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
    for name, contact in controller.roster.contacts.items():
        report, site = contact.report, contact.report.site
        standing, reason = _standing(controller, contact, ended)
        amounts = (contact.stored_bytes, report.bytes_waiting)
        outcomes.append(NodeOutcome(name, site.lat, site.lon, site.radius_m, standing, reason, *amounts))
    return outcomes


def _standing(controller: Controller, contact: Contact, ended: bool) -> tuple[Standing, str]:
    name, heard = contact.report.id, contact.heard_s is not None
    if contact.finished or (heard and not contact.wants):
        return "served", ""
    reason = contact.dropped or controller.unserved.get(name, "")
    if name == controller.granted and contact.flowing:
        return "receiving", reason
    if contact.dropped or (contact.visited and not contact.in_range and not _is_ahead(controller, name)):
        return "missed", reason or "the aircraft left its range before it had finished"
    if ended:
        if contact.visited:
            return "missed", reason or "the flight ended before it had finished"
        return "missed", reason or (
            "the aircraft never came within its range" if heard else "it was never heard"
        )
    if not heard:
        return "expected", reason
    return "waiting" if contact.report.bytes_waiting else "computing", reason


def _is_ahead(controller: Controller, name: str) -> bool:
    progress, contact = controller.progress, controller.roster.contacts[name]
    return progress is None or contact.is_ahead(progress, controller.settings.radial_margin_m, drift_m=5.0)
