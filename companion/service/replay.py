"""Feeds a recorded flight to a new controller, and compares the commands."""

from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import cast

from companion.control.controller import Controller
from companion.control.messages import Command, Event, Note
from companion.formats.record import Record

Timed = tuple[float, Command]


@dataclass(frozen=True)
class Replay:
    """The commands of a flight, as recorded and as decided again."""

    recorded: list[Timed]
    replayed: list[Timed]
    damaged_lines: int

    @property
    def first_difference(self) -> tuple[Timed | None, Timed | None] | None:
        return next(
            ((was, now) for was, now in zip_longest(self.recorded, self.replayed) if was != now), None
        )


def replay(path: Path) -> Replay:
    record = Record(path)
    controller = Controller(record.settings)
    recorded: list[Timed] = []
    replayed: list[Timed] = []
    settled = 0  # commands replayed before the last event, or all of them once the flight has ended
    for entry in record:
        if entry.is_input:
            settled = len(replayed)
            actions = controller.handle(cast(Event, entry.message))
            replayed += [(entry.time_s, action) for action in actions if isinstance(action, Command)]
        elif isinstance(entry.message, Command):
            recorded.append((entry.time_s, entry.message))
        elif isinstance(entry.message, Note) and entry.message.kind == "summary":
            settled = len(replayed)
    # A kill or a power cut can end the record between an event and its commands.
    return Replay(recorded, replayed[: max(settled, len(recorded))], record.damaged_lines)
