"""What became of each node, from the record alone: its last line may be missing."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import msgspec

from companion.control.messages import Note
from companion.model.node import NodeReport
from companion.report.contacts import KNOWN_NODES_NOTE
from companion.report.flight.trace import GAP_S, Span

STANDINGS = ("missed", "late", "unknown", "served")


@dataclass
class NodeStory:
    """One node through one flight. `standing` is one of STANDINGS, and `reason` says why it is not served."""

    id: str
    report: NodeReport | None = None  # the last; None for a node that is known by its name alone
    standing: str = "unknown"
    reason: str = ""
    stored_bytes: int = 0
    heard_s: float | None = None
    finished_s: float | None = None
    bursts_s: list[Span] = field(default_factory=list)  # when its data came
    arrivals: list[tuple[float, int]] = field(default_factory=list)  # when, and how many bytes
    passes_s: list[Span] = field(default_factory=list)  # when it was in range
    reported_s: float = 0.0

    @property
    def waiting_bytes(self) -> int:
        return self.report.bytes_waiting if self.report else 0

    def hear(self, report: NodeReport, time_s: float) -> None:
        if self.heard_s is None or self.report is None:
            self.heard_s = time_s
        elif (gained := report.bytes_stored - self.report.bytes_stored) > 0:
            self.stored_bytes += gained
            self.arrivals.append((time_s, gained))
            joined = bool(self.bursts_s) and time_s - self.bursts_s[-1][1] < GAP_S
            start_s = self.bursts_s.pop()[0] if joined else max(self.reported_s, time_s - GAP_S)
            self.bursts_s.append((start_s, time_s))
        self.report = report
        self.reported_s = time_s


class _Outcome(msgspec.Struct):
    id: str
    standing: str
    reason: str
    bytes_stored: int


class Stories:
    """The story of every node, built up from the entries of a record."""

    def __init__(self) -> None:
        self.by_id: dict[str, NodeStory] = {}
        self.summarised = False
        self.known: dict[str, str] | None = None  # the service's list of nodes, with where each is from

    def __getitem__(self, name: str) -> NodeStory:
        return self.by_id.get(name) or self.by_id.setdefault(name, NodeStory(name))

    def take(self, note: Note, time_s: float) -> None:
        name = note.details.get("node")
        story = self.by_id.get(name) if isinstance(name, str) else None
        if note.kind == "summary":
            self._summarise(note.details.get("nodes"))
        elif note.kind == KNOWN_NODES_NOTE:
            with suppress(msgspec.ValidationError):
                self.known = msgspec.convert(note.details.get("nodes"), dict[str, str])
        elif story and note.kind == "finished":
            story.standing = "served"
            story.reason = ""
            story.finished_s = time_s
        elif story and note.kind == "dropped" and story.standing != "served":
            story.standing = "missed"
            story.reason = str(note.details.get("reason", ""))
        elif story and note.kind == "recovered":
            story.standing = "unknown"
            story.reason = ""

    def conclude(self, route_start_s: float | None, end_s: float) -> None:
        """Once the passes are known."""
        for story in self.by_id.values():
            if story.standing == "unknown":
                story.standing, story.reason = _when_cut_short(story, end_s)
            deadline_s = story.report.deadline_s if story.report else None
            if story.finished_s is not None and deadline_s is not None and route_start_s is not None:
                late_s = story.finished_s - route_start_s - deadline_s
                if late_s > 0:
                    story.standing = "late"
                    story.reason = f"its data is stored, but {late_s:.1f} s late"

    def overrule(self, unserved: Mapping[str, str]) -> None:
        """The simulator has compared the stored bytes, and knows the nodes that were never heard."""
        for name in (*self.by_id, *unserved):
            story = self[name]
            story.reason = unserved.get(name, "")
            late = story.finished_s is not None and story.reason.endswith(" late")
            story.standing = "late" if late else "missed" if name in unserved else "served"

    def add_unheard(self, known: Mapping[str, str]) -> None:
        """`known` tells where each node is known from. Those that the record lacks were never heard."""
        for name, source in known.items():
            if name in self.by_id:
                continue
            if self.summarised:
                standing = "missed"
                fate = "it was never heard"
            else:
                standing = "unknown"
                fate = "it had not been heard when the record ends"
            self.by_id[name] = NodeStory(name, None, standing, f"{fate}; it is known from {source}")

    def _summarise(self, listed: Any) -> None:
        try:
            outcomes = msgspec.convert(listed, list[_Outcome])
        except msgspec.ValidationError:
            return
        self.summarised = True
        for outcome in outcomes:
            story = self[outcome.id]
            story.standing = "served" if outcome.standing == "served" else "missed"
            story.reason = outcome.reason
            story.stored_bytes = outcome.bytes_stored
            if story.standing == "missed" and not story.reason:
                story.reason = f"it was still {outcome.standing} when the flight ended"


def _when_cut_short(story: NodeStory, end_s: float) -> tuple[str, str]:
    if story.heard_s is None or story.report is None:
        return "unknown", "it had not been heard when the record ends"
    if not story.report.bytes_waiting and not story.report.result_pending:
        return "served", ""
    if story.passes_s and story.passes_s[-1][1] < end_s - GAP_S:
        return "missed", "the aircraft left its range, and had not come back when the record ends"
    return "unknown", "it had not finished when the record ends"
