"""Keeps a true copy of the autopilot's mission.

ArduPilot has no mission checksum, and tells only the uploader's port of an upload. So a download counts only
when two passes agree, and afterwards items are read again, one at a time, for as long as the link is up.
"""

import itertools
import math
from collections.abc import Callable

from hw.autopilot.clock import RETRY_S, BootClock, Every
from hw.autopilot.state import Mission
from hw.autopilot.wire import AUTOPILOT_COMPONENT, Counters, Message, Send, is_for_us, mavlink
from hw.mission import MissionItem

MAX_ITEMS = 5000
_IN_FLIGHT = 4  # requests; their answers fit the smallest transmit buffer
_PROBE_S = 0.19  # just under the position interval's multiple, so that five fit in a second
_LOOK_AHEAD = 3  # items
_CHANGE_TEXTS = ("Flight plan received", "Auto mission changed")


class MissionReader:
    """Downloads the mission, and again at any sign that it has changed."""

    def __init__(
        self, system: int, send: Send, clock: BootClock, counters: Counters, report: Callable[[Mission], None]
    ) -> None:
        self.problem = ""
        self._system = system
        self._send = send
        self._counters = counters
        self._report = report
        self._items: tuple[MissionItem, ...] | None = None
        self._count: int | None = None  # of the pass under way
        self._pass: dict[int, MissionItem] = {}
        self._asked = 0
        self._last_pass: tuple[MissionItem, ...] | None = None
        self._total: int | None = None
        self._current = 0
        self._retry = Every(RETRY_S)
        self._probe = Every(_PROBE_S, clock)
        self._turns = itertools.count()
        self._sweep = itertools.count()

    @property
    def items(self) -> tuple[MissionItem, ...] | None:
        return self._items

    def work(self) -> None:
        if self._items is not None:
            if self._probe.due():
                self._ask_next_probe(len(self._items))
        elif self._retry.due():
            if self._count is None:
                self._ask_count()
            for seq in range(self._asked):
                if seq not in self._pass:
                    self._ask_item(seq)

    def changed(self) -> None:
        """There is a sign that the mission is no longer what was read."""
        self._count = None
        self._pass = {}
        self._asked = 0
        self._last_pass = None
        if self._items is not None:
            self._items = None
            self._report(Mission(None))
            self._retry = Every(RETRY_S)

    def check_home(self) -> None:
        if self._items:
            self._ask_item(0)

    def on_current(self, message: Message) -> None:
        self._current = message.seq
        if message.mission_state != mavlink.MISSION_STATE_UNKNOWN:  # else the total is not filled in
            if self._total not in (None, message.total):
                self._uploaded()
            self._total = message.total

    def on_text(self, message: Message) -> None:
        if message.text.startswith(_CHANGE_TEXTS):
            self._uploaded()

    def on_ack(self, message: Message) -> None:
        """A refusal to us means an upload or a shorter mission; a yes to another, a finished upload."""
        accepted = message.type == mavlink.MAV_MISSION_ACCEPTED
        if is_route(message) and accepted != is_for_us(message, self._system):
            self.changed()

    def on_count(self, message: Message) -> None:
        if not (is_route(message) and is_for_us(message, self._system)):
            return
        known = self._count if self._items is None else len(self._items)
        if message.count == known:
            return
        if known is not None:
            self.changed()
        if message.count > MAX_ITEMS:
            self.problem = f"the mission has {message.count} items; upload one of at most {MAX_ITEMS}"
            return
        self.problem = ""
        self._count = message.count
        self._continue_pass(message.count)

    def on_item(self, message: Message) -> None:
        if not (is_route(message) and is_for_us(message, self._system)):
            return
        item = _item(message)
        if self._items is not None:
            self._compare(self._items, item)
        elif self._count is not None and item.seq < self._asked and item.seq not in self._pass:
            self._pass[item.seq] = item
            self._continue_pass(self._count)

    def _uploaded(self) -> None:
        """Read again at once, even if we were refused a moment ago: the aircraft flies on meanwhile."""
        self.changed()
        self._retry = Every(RETRY_S)

    def _compare(self, items: tuple[MissionItem, ...], item: MissionItem) -> None:
        if item.seq >= len(items) or item == items[item.seq]:
            return
        if item.seq == 0:  # home moves by itself, with no upload
            self._items = (item, *items[1:])
            self._report(Mission(self._items))
        else:
            self.changed()

    def _continue_pass(self, count: int) -> None:
        self._retry.restart()
        while self._asked < min(count, len(self._pass) + _IN_FLIGHT):
            self._ask_item(self._asked)
            self._asked += 1
        if len(self._pass) < count:
            return
        items = tuple(self._pass[seq] for seq in range(count))
        last = self._last_pass
        self._count = None
        self._pass = {}
        self._asked = 0
        self._send(mavlink.MAVLink_mission_ack_message(self._system, AUTOPILOT_COMPONENT, 0))
        if last is None or len(last) != count or last[1:] != items[1:]:
            self._last_pass = items
            self._ask_count()
        else:
            self._items = items
            self._last_pass = None
            self._counters.mission_downloads += 1
            self._report(Mission(items))

    def _ask_next_probe(self, count: int) -> None:
        """In turn: the item being flown, one just ahead, and the next of a sweep that ends with the count."""
        rounds, turn = divmod(next(self._turns), 3)
        seq = self._current + (1 + rounds % _LOOK_AHEAD if turn else 0)
        if turn == 2 or seq >= count:
            seq = next(self._sweep) % (count + 1)
        if seq == count:
            self._ask_count()
        else:
            self._ask_item(seq)

    def _ask_count(self) -> None:
        self._send(mavlink.MAVLink_mission_request_list_message(self._system, AUTOPILOT_COMPONENT))

    def _ask_item(self, seq: int) -> None:
        self._send(mavlink.MAVLink_mission_request_int_message(self._system, AUTOPILOT_COMPONENT, seq))


def is_route(message: Message) -> bool:
    """Fences and rally points use the same messages."""
    return message.mission_type in (mavlink.MAV_MISSION_TYPE_MISSION, mavlink.MAV_MISSION_TYPE_ALL)


def _item(message: Message) -> MissionItem:
    floats = (message.param1, message.param2, message.param3, message.param4, message.z)
    first, second, third, fourth, altitude_m = (x if math.isfinite(x) else 0.0 for x in floats)  # NaN: unset
    params = (first, second, third, fourth)
    lat = message.x / 1e7
    lon = message.y / 1e7
    return MissionItem(message.seq, message.command, message.frame, params, lat, lon, altitude_m)
