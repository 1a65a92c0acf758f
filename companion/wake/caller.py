"""The aircraft's side of the control radio. It has no clock and does no I/O: both are passed in."""

import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass

from companion.model.node import NodeReport
from companion.wake.node_file import in_si_units
from companion.wake.settings import TICK_S, Round
from hw.micropython.uavnode import frames
from hw.micropython.uavnode.wire import Signer

_REPEATS = 3  # of an order, while the calls have room
_MAX_SPEED_MPS = 255


@dataclass(frozen=True, slots=True)
class Answered:
    """A node has answered, and will be told to wake."""

    report: NodeReport
    ready_in_s: float


@dataclass(slots=True)
class _Order:
    code: bytes
    sent: int = 0


class Caller:
    """Send what `call` returns, and give `feed` what the module receives."""

    def __init__(self, round_: Round, call_key: bytes, keys: Mapping[str, bytes]) -> None:
        self.counters: Counter[str] = Counter()
        self._round = round_
        self._signer = Signer(call_key)
        self._signers = {node_id: Signer(key, node_id) for node_id, key in keys.items()}
        self._by_handle: dict[bytes, list[str]] = {}
        for node_id, signer in self._signers.items():
            self._by_handle.setdefault(frames.handle(signer), []).append(node_id)
        self._deframer = frames.Deframer()
        self._open_calls: deque[int] = deque(maxlen=2)  # a slow module may bring an answer a call late
        self._number = 0
        self._called_s: float | None = None
        self._answered: dict[str, tuple[int, bytes]] = {}  # the call's number, and the answer's nonce
        self._orders: dict[str, _Order] = {}
        self._stored_bytes: dict[str, int] = {}

    def call(self, time_s: float, utc_s: float, lat: float, lon: float, speed_mps: float) -> bytes | None:
        """A call, if one is due. `time_s` is the autopilot's boot clock, and UTC only numbers the calls."""
        if self._called_s is None or time_s < self._called_s:
            self._called_s = time_s  # there may have been a call just before the restart
        if time_s - self._called_s < self._round.period_s:
            return None
        self._called_s = time_s
        self._number = max(self._number + 1, int(utc_s)) % 2**32
        self._open_calls.append(self._number)
        speed = min(math.ceil(speed_mps), _MAX_SPEED_MPS)
        call = frames.Call(
            self._number, round(lat * 1e7), round(lon * 1e7), speed, self._round.slots, self._round.slot_ms
        )
        call.orders = self._take_orders()
        self.counters["calls"] += 1
        return frames.encode_call(call, self._signer)

    def stop_calling(self) -> None:
        """No answer counts until the next call."""
        self._open_calls.clear()

    def feed(self, time_s: float, data: bytes) -> list[Answered]:
        found = [answered for body in self._deframer.feed(data) if (answered := self._on_frame(time_s, body))]
        self.counters["damaged"] = self._deframer.damaged
        return found

    def note(self, report: NodeReport) -> None:
        """Takes a report from the data link. A node that has nothing more is told so: it may switch off."""
        self._stored_bytes[report.id] = report.bytes_stored
        _, nonce = self._answered.get(report.id, (0, b""))
        if nonce and not report.bytes_waiting and not report.result_pending:
            self._orders[report.id] = _Order(frames.order(self._signers[report.id], frames.DONE, nonce))
            self._answered[report.id] = (self._answered[report.id][0], b"")

    def _take_orders(self) -> list[bytes]:
        chosen = sorted(self._orders.values(), key=lambda order: order.sent)[: frames.MAX_ORDERS]
        for order in chosen:
            order.sent += 1
        self._orders = {node_id: order for node_id, order in self._orders.items() if order.sent < _REPEATS}
        return [order.code for order in chosen]

    def _on_frame(self, time_s: float, body: bytes) -> Answered | None:
        handle = frames.answer_handle(body)
        if handle is None:
            self.counters["foreign"] += 1  # another aircraft's call, or another version
            return None
        for node_id in self._by_handle.get(handle, ()):
            newest, _ = self._answered.get(node_id, (0, b""))
            for number in self._open_calls:
                answer = frames.decode_answer(body, self._signers[node_id], number)
                if answer and number > newest and _is_possible(answer):
                    self._answered[node_id] = (number, answer.nonce)
                    return self._on_answer(time_s, node_id, answer)
        self.counters["refused"] += 1
        return None

    def _on_answer(self, time_s: float, node_id: str, answer: frames.Answer) -> Answered:
        self.counters["answers"] += 1
        self._orders[node_id] = _Order(frames.order(self._signers[node_id], frames.WAKE, answer.nonce))
        claims = in_si_units(answer.claims)
        report = NodeReport(
            node_id,
            claims.site,
            answer.waiting,
            claims.rate_bytes_per_s,
            self._stored_bytes.get(node_id, 0),
            claims.compute_s,
            claims.deadline_s,
            claims.priority,
        )
        unsent = sum(1 for order in self._orders.values() if not order.sent)
        rounds = math.ceil(unsent / frames.MAX_ORDERS)
        ordered_s = (self._called_s or 0.0) + rounds * (self._round.period_s + TICK_S) + self._round.call_s
        return Answered(report, max(ordered_s - time_s, 0.0) + answer.start_ms / 1e3)


def _is_possible(answer: frames.Answer) -> bool:
    claims = answer.claims
    return abs(claims.lat_e7) <= 90e7 and abs(claims.lon_e7) <= 180e7 and claims.rate_bytes_per_s >= 1
