"""Feeds a recorded flight to a new controller, and compares the commands."""

from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import cast

from companion.control.controller import Controller
from companion.control.messages import Command, Event
from companion.formats.record import Record

Timed = tuple[float, Command]


@dataclass(frozen=True)
class Replay:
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
    for entry in record:
        if entry.is_input:
            actions = controller.handle(cast(Event, entry.message))
            replayed += [(entry.time_s, action) for action in actions if isinstance(action, Command)]
        elif isinstance(entry.message, Command):
            recorded.append((entry.time_s, entry.message))
    return Replay(recorded, replayed, record.damaged_lines)
