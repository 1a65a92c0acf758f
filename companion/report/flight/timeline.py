"""A flight's events in words, and when the service was in control of the speed."""

import math
from typing import NamedTuple

from companion.control.messages import Memory, Note, Receiver, RestoreSpeed, Say, SetPause, SetSpeed, Stop
from companion.formats.record import Entry
from companion.report.contacts import KNOWN_NODES_NOTE
from companion.report.flight.trace import Span
from hw.autopilot.state import ForeignCommand, LinkState, Rebooted, Status

_UNTOLD = ("plan", "summary")
_NOTES = {
    "heard": ("routine", "is heard"),
    "entered": ("routine", "is in range"),
    "left": ("routine", "is out of range"),
    "computing": ("routine", "has sent its data, and waits for its job"),
    "finished": ("routine", "is served"),
    "pause": ("routine", "needs a pause"),
    "bound": ("warning", "Handed back: {bound}"),
    "recovered": ("key", "sends again"),
    "silent": ("warning", "has the channel, but sends nothing"),
    "slow": ("warning", "sends at {rate_share} of the rate that it claims"),
    "dropped": ("warning", "is given up: {reason}"),
    "mission": ("key", "Mission read: {items} items, {length_m} m"),
    "command failed": ("warning", "A command was {outcome}"),
}


class Happening(NamedTuple):
    """One line of the report's list of events."""

    time_s: float
    weight: str  # routine, key or warning
    text: str
    node: str = ""  # the subject of the text


class Timeline:
    """The events of a flight, its speed commands, and when the service was in control."""

    def __init__(self) -> None:
        self.happenings: list[Happening] = []
        self.setpoints: list[tuple[float, float]] = []  # from this time, this speed; NaN for none of ours
        self.status: Status | None = None
        self.speed_commands = self.pauses = 0
        self._engaged: list[tuple[float, bool]] = [(-math.inf, False)]
        self._setpoint_mps = math.nan
        self._paused = False
        self._up = {"link": True, "receiver": True}

    def standing_back_s(self, end_s: float) -> list[Span]:
        ends_s = [*(time_s for time_s, _ in self._engaged[1:]), end_s]
        return [(at_s, to_s) for (at_s, on), to_s in zip(self._engaged, ends_s, strict=True) if not on]

    def take(self, entry: Entry) -> None:
        time_s = entry.time_s
        match message := entry.message:
            case Note():
                self._take_note(time_s, message)
            case Status():
                self._take_status(time_s, message)
            case SetSpeed() | SetPause() | RestoreSpeed():
                self._take_command(time_s, message)
            case LinkState(up, reason):
                self._flip(time_s, "link", up, "The autopilot is back", f"The autopilot is lost: {reason}")
            case Receiver(ready):
                lost = "No data can be taken: the broker is down or the store is full"
                self._flip(time_s, "receiver", ready, "Data can be taken again", lost)
            case ForeignCommand():
                self._take_foreign(time_s, message)
            case Say(text):
                self._add(time_s, "warning", f"Told the ground station: {text}")
            case Rebooted():
                self._add(time_s, "warning", "The autopilot restarted")
            case Memory():
                self._add(time_s, "warning", "The service restarted, and took over from its last run")
            case Stop():
                self._add(time_s, "key", "The service is asked to stop")

    def _take_note(self, time_s: float, note: Note) -> None:
        details = dict(note.details)
        if note.kind == "state":
            engaged = details.get("state") == "engaged"
            if engaged != self._engaged[-1][1]:
                self._engaged.append((time_s, engaged))
            if self.status:  # before that, a new controller is only being told what is known
                self._add(
                    time_s, "key", "In control" if engaged else f"Not in control: {details.get('reason')}"
                )
        elif note.kind not in (*_UNTOLD, KNOWN_NODES_NOTE):
            node = str(details.pop("node", ""))
            try:
                weight, wording = _NOTES[note.kind]
                text = wording.format_map(details)
            except KeyError:
                weight = "key"
                text = ", ".join([note.kind, *(f"{k}: {v}" for k, v in details.items())])
            self.happenings.append(Happening(time_s, weight, text, node))

    def _take_status(self, time_s: float, status: Status) -> None:
        before = self.status or Status(False, status.mode, False, None, None)
        self.status = status
        if status.armed != before.armed:
            self._add(time_s, "key", f"Armed, in {status.mode}" if status.armed else "Disarmed")
        if status.mode != before.mode:
            self._add(time_s, "key", f"Mode {status.mode}")
            self._set(time_s, math.nan, paused=False)
        if status.failsafe != before.failsafe:
            self._add(time_s, "warning", "Failsafe" if status.failsafe else "The failsafe is over")
        if status.mode == "AUTO" and status.mission_seq and status.mission_seq != before.mission_seq:
            self._add(time_s, "routine", f"Flying to mission item {status.mission_seq}")

    def _take_command(self, time_s: float, command: SetSpeed | SetPause | RestoreSpeed) -> None:
        if isinstance(command, SetSpeed):
            self.speed_commands += 1
            self._set(time_s, command.speed_mps, self._paused)
            self._add(time_s, "routine", f"Commanded {command.speed_mps:.1f} m/s")
        elif isinstance(command, SetPause):
            self.pauses += command.paused
            self._set(time_s, self._setpoint_mps, command.paused)
            self._add(time_s, "key", "Commanded a pause" if command.paused else "Commanded to go on")
        else:
            self._set(time_s, math.nan, self._paused)
            self._add(time_s, "key", "Gave the autopilot its own speed back")

    def _take_foreign(self, time_s: float, command: ForeignCommand) -> None:
        if command.speed_mps is not None:
            self._set(time_s, math.nan, self._paused)
            asked = f"{command.speed_mps:.1f} m/s" if command.speed_mps > 0 else "the default speed"
            self._add(time_s, "key", f"The operator commanded {asked}")
        if command.pause is not None:
            self._set(time_s, self._setpoint_mps, paused=False)
            self._add(time_s, "key", f"The operator {'paused' if command.pause else 'resumed'} the mission")

    def _set(self, time_s: float, setpoint_mps: float, paused: bool) -> None:
        self._setpoint_mps = setpoint_mps
        self._paused = paused
        self.setpoints.append((time_s, 0.0 if paused else setpoint_mps))

    def _flip(self, time_s: float, name: str, up: bool, back: str, lost: str) -> None:
        if up != self._up[name]:
            self._up[name] = up
            self._add(time_s, "key" if up else "warning", back if up else lost.removesuffix(": "))

    def _add(self, time_s: float, weight: str, text: str) -> None:
        self.happenings.append(Happening(time_s, weight, text))
