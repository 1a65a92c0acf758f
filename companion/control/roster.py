"""The nodes of one flight, and what each may still ask of the aircraft."""

from dataclasses import dataclass

from companion.control.contact import QUIET_S, Contact
from companion.control.experience import Experience, Outlook
from companion.control.messages import Note
from companion.control.settings import ControlSettings
from companion.control.tracker import Progress
from companion.model.node import Node, NodeReport, Stretch
from hw.autopilot.state import Fix

HORIZON_M = 300.0
MAX_CONTACTS = 10_000
_MAX_DEMANDS = 50
_HANDOVER_S = 0.3
_SLOW_SHARE = 0.7
_SILENT = "it sent nothing when granted the channel"


@dataclass(frozen=True)
class Demand:
    node: Node  # with the likely transfer time
    cautious_s: float
    in_hand_s: float = 0.0  # wanted in range after it is done


class Roster:
    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self.contacts: dict[str, Contact] = {}
        self.near: dict[str, Contact] = {}  # the few worth looking at on every fix
        self._experience = Experience()
        self._slow: set[str] = set()
        self._swept_s = -1.0
        self._notes: list[Note] = []

    def take_notes(self) -> list[Note]:
        """The range events since the last call."""
        notes, self._notes = self._notes, []
        return notes

    def expect(self, report: NodeReport) -> None:
        if len(self.contacts) < MAX_CONTACTS:
            self.contacts.setdefault(report.id, Contact(report))

    def hear(self, report: NodeReport, time_s: float) -> None:
        self.expect(report)
        contact = self.contacts.get(report.id)
        if contact is None:
            return
        if contact.heard_s is None:
            self._note("heard", contact, bytes_waiting=report.bytes_waiting)
        finished, uploading = contact.finished, contact.report.bytes_waiting > 0
        contact.hear(report, time_s)
        if contact.wants:
            self.near[report.id] = contact
        if contact.dropped == _SILENT and contact.flowing:
            contact.dropped = ""
            self._note("recovered", contact)
        if uploading:
            self._experience.learn(contact)
        share = contact.rate_share
        if contact.finished and not finished:
            self._note("finished", contact)
        elif uploading and report.bytes_waiting == 0 and report.result_pending:
            self._note("computing", contact)
        elif share is not None and share < _SLOW_SHARE and report.id not in self._slow:
            self._slow.add(report.id)
            self._note("slow", contact, rate_share=round(share, 2))

    def drop(self, contact: Contact, reason: str) -> None:
        """It may still use an idle channel, but the aircraft no longer waits for it."""
        if not contact.dropped:
            contact.dropped = reason
            self._note("dropped", contact, reason=reason)

    def advance(self, fix: Fix, dt_s: float, granted: str | None) -> None:
        if fix.time_s >= self._swept_s + 1:
            self._swept_s = fix.time_s
            self.near = {name: c for name, c in self.contacts.items() if c.wants and _matters(c, fix)}
        for name, contact in self.near.items():
            inside = contact.distance_m(fix, 0.2) <= contact.report.site.radius_m
            if inside != contact.in_range and contact.wants:
                self._note("entered" if inside else "left", contact)
            contact.in_range = inside
            contact.visited |= inside
            was_quiet = contact.quiet_s // QUIET_S
            contact.spend(dt_s, name == granted)
            if contact.quiet_s // QUIET_S > was_quiet and contact.report.bytes_waiting:
                self._doubt_range(contact, fix)
            if contact.wants and contact.quiet_s >= self._settings.silence_s:
                self.drop(
                    contact, _SILENT if contact.report.bytes_waiting else "its job gave no result in time"
                )
            elif contact.wants and contact.held_s >= self._settings.node_limit_s:
                self.drop(contact, f"it used up its {self._settings.node_limit_s:g} s")

    def demands(self, progress: Progress, stop_m: float, route_start_s: float) -> list[Demand]:
        """With positions along the course and deadlines on the boot clock, nearest first."""
        outlook = self._experience.outlook(self.near.values())
        found = [
            self._demand(contact, stretches, outlook, route_start_s)
            for contact in self.near.values()
            if contact.waited_for and (stretches := self._usable_stretches(contact, progress, stop_m))
        ]
        return sorted(found, key=lambda demand: demand.node.stretches[0])[:_MAX_DEMANDS]

    def _usable_stretches(self, contact: Contact, progress: Progress, stop_m: float) -> tuple[Stretch, ...]:
        settings, here_m = self._settings, progress.position_m
        radial_m = 0.0 if settings.tracking == "as-printed" else settings.radial_margin_m
        stretches = []
        for start_m, end_m in contact.stretches(progress, radial_m):
            inset_m = min(2 * radial_m, (end_m - start_m) / 4)
            # Inside the margin there is still time to stop, if we are slow enough.
            if end_m - inset_m > here_m or end_m + radial_m > here_m + stop_m:
                stretches.append((start_m + inset_m, max(end_m - inset_m, here_m + 0.01)))
        return tuple(stretches)

    def _demand(
        self, contact: Contact, stretches: tuple[Stretch, ...], outlook: Outlook, start_s: float
    ) -> Demand:
        settings, report = self._settings, contact.report
        likely_s = cautious_s = report.bytes_waiting / report.rate_bytes_per_s
        if report.bytes_waiting and settings.tracking != "as-printed":
            allowed_s = settings.node_limit_s - contact.held_s
            likely_s = min(contact.transfer_s(outlook.likely_share), allowed_s)
            cautious_s = min(contact.transfer_s(outlook.cautious_share), allowed_s)
            cautious_s += 0.0 if contact.flowing else _HANDOVER_S
        compute_s = min(report.compute_s, settings.node_limit_s)
        if not report.bytes_waiting:
            compute_s = max(compute_s - contact.computed_s, 0.3)
        deadline_s = None if report.deadline_s is None else start_s + report.deadline_s
        node = Node(report.id, stretches, likely_s, compute_s, deadline_s, report.priority)
        return Demand(node, cautious_s, outlook.in_hand_s)

    def _doubt_range(self, contact: Contact, fix: Fix) -> None:
        """A node that is heard but delivers nothing may reach less far than it says: go nearer."""
        self._note("silent", contact)
        heard = contact.heard_s is not None and fix.time_s - contact.heard_s < QUIET_S
        site = contact.report.site
        above_m, away_m = abs(fix.height_m - site.height_m), contact.distance_m(fix)
        if heard and contact.distance_m(fix, 1.0) <= away_m + 0.02 and not contact.stored_bytes:
            contact.reach_m = min(contact.reach_m, above_m + 0.6 * (away_m - above_m))

    def _note(self, kind: str, contact: Contact, **details: object) -> None:
        self._notes.append(Note(kind, {"node": contact.report.id, **details}))


def _matters(contact: Contact, fix: Fix) -> bool:
    if contact.report.deadline_s is not None and not contact.dropped:
        return True
    return contact.distance_m(fix) < HORIZON_M + contact.report.site.radius_m
