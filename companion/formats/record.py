"""events.jsonl: a flight's settings, then all that went into the controller and all that came out."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from companion.control import messages
from companion.control.messages import Action, Event
from companion.control.settings import ControlSettings
from companion.errors import InputError
from companion.formats.aircraft import AircraftSection, power_document
from companion.formats.schema import convert
from companion.model.aircraft import Wind
from companion.model.node import NodeReport
from hw.autopilot import state

RECORD_NAME = "events.jsonl"
TLOG_NAME = "flight.tlog"  # beside it
RECORD_VERSION = 2  # version 1 is a subset: it has fewer tags, and fewer fields with defaults
_MAX_LINE_BYTES = 32 * 2**20
# The tags are stored in users' records. A class may be renamed, but never its tag or its fields.
_KINDS: dict[str, dict[str, type]] = {
    "in": {
        "Vehicle": state.Vehicle,
        "Status": state.Status,
        "Fix": state.Fix,
        "Mission": state.Mission,
        "LinkState": state.LinkState,
        "Rebooted": state.Rebooted,
        "ForeignCommand": state.ForeignCommand,
        "NodeReport": NodeReport,
        "Expected": messages.Expected,
        "Waking": messages.Waking,
        "Answer": messages.Answer,
        "Silence": messages.Silence,
        "Receiver": messages.Receiver,
        "Memory": messages.Memory,
        "Stop": messages.Stop,
    },
    "out": {
        "SetSpeed": messages.SetSpeed,
        "RestoreSpeed": messages.RestoreSpeed,
        "SetPause": messages.SetPause,
        "Grant": messages.Grant,
        "Say": messages.Say,
        "Note": messages.Note,
    },
}
_TAGS = {kind: tag for kinds in _KINDS.values() for tag, kind in kinds.items()}


@dataclass(frozen=True)
class Entry:
    """One line of a record: an event that went into the controller, or an action that came out."""

    time_s: float  # the autopilot's boot clock
    message: Event | Action
    is_input: bool


def header_line(settings: ControlSettings, utc_s: float) -> bytes:
    aircraft = {**vars(settings.aircraft), "power": power_document(settings.aircraft.power)}
    header = {"version": RECORD_VERSION, "utc_s": utc_s, "settings": {**vars(settings), "aircraft": aircraft}}
    return msgspec.json.encode(header) + b"\n"


def entry_line(entry: Entry) -> bytes:
    direction = "in" if entry.is_input else "out"
    line = {"t_s": round(entry.time_s, 3), direction: _TAGS[type(entry.message)], "is": entry.message}
    # The standard encoder keeps the NaN that ArduPilot puts in some mission parameters.
    return json.dumps(msgspec.to_builtins(line), separators=(",", ":")).encode() + b"\n"


class Record:
    """A flight's record, from its folder or the file itself. Iterating skips and counts damaged lines."""

    def __init__(self, path: Path) -> None:
        self.path = path / RECORD_NAME if path.is_dir() else path
        self.damaged_lines = 0
        if not self.path.is_file():
            raise InputError(f"{self.path}: no flight record here; give one flight's folder")
        with self.path.open("rb") as file:
            header = _parse(file.readline(_MAX_LINE_BYTES))
        try:
            if header["version"] > RECORD_VERSION:
                raise InputError(
                    f"{self.path}: record version {header['version']} is newer; upgrade uav-companion"
                )
            self.utc_s = msgspec.convert(header["utc_s"], float)
            fields = header["settings"]
            aircraft = convert(fields.pop("aircraft"), AircraftSection, str(self.path)).build(str(self.path))
            self.settings = ControlSettings(aircraft, Wind(**fields.pop("wind")), **fields)
        except (KeyError, TypeError, AttributeError, msgspec.ValidationError):
            raise InputError(f"{self.path}, line 1: not the start of a flight record") from None

    def __iter__(self) -> Iterator[Entry]:
        self.damaged_lines = 0
        with self.path.open("rb") as file:
            file.readline(_MAX_LINE_BYTES)
            while raw := file.readline(_MAX_LINE_BYTES):
                if raw.isspace():
                    continue
                line = _parse(raw)
                direction = "in" if "in" in line else "out"
                try:
                    message: Event | Action = msgspec.convert(line["is"], _KINDS[direction][line[direction]])
                    yield Entry(float(line["t_s"]), message, direction == "in")
                except (KeyError, TypeError, ValueError, msgspec.ValidationError):
                    self.damaged_lines += 1


def _parse(raw: bytes) -> dict[str, Any]:
    try:
        line = json.loads(raw)
    except (ValueError, RecursionError):
        return {}
    return line if isinstance(line, dict) else {}
