"""What can happen to a node. Each range event makes the scheduler plan again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from companion.control.messages import Note


class Change(StrEnum):
    """The values are the kinds of the notes in a flight's record."""

    HEARD = "heard"
    ENTERED = "entered"
    LEFT = "left"
    SLOW = "slow"  # its link carries much less than it claims
    SILENT = "silent"
    COMPUTING = "computing"
    FINISHED = "finished"
    DROPPED = "dropped"
    RECOVERED = "recovered"


@dataclass(frozen=True)
class RangeEvent:
    """One change to one node."""

    change: Change
    node: str
    details: Mapping[str, object] = field(default_factory=dict)

    def note(self) -> Note:
        return Note(self.change.value, {"node": self.node, **self.details})
