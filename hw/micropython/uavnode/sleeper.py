"""A node's side of the control radio: when to listen, when to answer, and when to be online. No I/O."""

import math

from . import frames
from .wire import Claims, Signer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .settings import Settings

_METRES_PER_E7 = 0.011132  # of latitude
_NOTICE_MS = 10_000  # for the aircraft to slow down in
_ROUNDS = 3  # of calls that a node waits through for its order
_LATE_MS = 30  # an answer later than this would run into the next slot
_MAX_BACKOFF = 4  # a node that gets no order answers one call in this many
_PATIENCE_MS = 30_000  # awake with no sign of the aircraft
_AWAKE_LIMIT_MS = 900_000  # on one order, unless data is flowing
_FORGET_MS = 86_400_000  # so that one call from a wrong clock cannot deafen a node for good
_CALL_COST_MS = 120_000  # calls that lead to no order are heeded once in this long,
_ALLOWANCE_MS = 240 * _CALL_COST_MS  # after a burst of 240


class Habits:
    """How a node sleeps, and how long it needs to start."""

    def __init__(self, listen_ms: int, sleep_ms: int, start_ms: int, quiet_ms: int, rest_ms: int = 0) -> None:
        self.listen_ms = listen_ms  # longer than the time from one call to the next
        self.sleep_ms = sleep_ms
        self.start_ms = start_ms
        self.quiet_ms = quiet_ms  # from one answer to the next: its air time over the duty cycle
        self.rest_ms = rest_ms  # after the order "done"; 0 for a node that knows what it has waiting


def habits_of(settings: "Settings") -> Habits:
    assert settings.radio
    quiet_ms = math.ceil(1000 * settings.radio["answer_s"] / settings.radio["duty_cycle"])
    rest_ms = round(1000 * settings.switch["rest_s"]) if settings.switch else 0
    return Habits(settings.listen_ms, settings.sleep_ms, settings.start_ms, quiet_ms, rest_ms)


class Sleeper:
    """Give `feed` the module's bytes while `listening`. Call `step` after that, and by `next_ms`."""

    def __init__(
        self, own: Signer, calls: Signer, claims: Claims, habits: Habits, random: "Callable[[int], bytes]"
    ) -> None:
        self.listening = False
        self.online = False  # its Wi-Fi, or its Pi, is to be on
        self.next_ms = 0
        self._own = own
        self._calls = calls
        self._claims = claims
        self._habits = habits
        self._random = random
        self._deframer = frames.Deframer()
        self._nonce = b""  # of the answers since it began to listen
        self._until_ms = 0  # of the present state
        self._limit_ms = 0
        self._number = -1  # of the newest call
        self._number_ms = 0
        self._tries = 0
        self._answer_ms: int | None = None
        self._quiet_until_ms = 0
        self._spent_until_ms = 0  # when the allowance will be whole again

    def feed(self, now_ms: int, data: bytes) -> None:
        if now_ms - self._number_ms > _FORGET_MS:
            self._number = -1
        for body in self._deframer.feed(data):
            call = frames.decode_call(body, self._calls)
            if call and call.number > self._number and self.listening:
                self._number = call.number
                self._number_ms = now_ms
                self._on_call(now_ms, call)

    def step(self, now_ms: int, waiting: int, heard_ms: int | None = None) -> bytes | None:
        """A frame to send at once, if one is due. `heard_ms` is the time of the last ack over Wi-Fi."""
        if self.online and heard_ms is not None:
            self._until_ms = max(self._until_ms, heard_ms + _PATIENCE_MS)
        if self.listening and (now_ms >= self._until_ms or not waiting):
            self._sleep(now_ms, self._habits.sleep_ms)
        if not self.listening and now_ms >= self._until_ms:
            self.listening = waiting > 0
            self._until_ms = now_ms + (self._habits.listen_ms if waiting else 0)
        frame = None
        if self._answer_ms is not None and now_ms >= self._answer_ms:
            if now_ms - self._answer_ms <= _LATE_MS:
                frame = self._answer(now_ms, waiting)
            self._answer_ms = None
        self.next_ms = self._until_ms if self._answer_ms is None else self._answer_ms
        return frame

    def _on_call(self, now_ms: int, call: frames.Call) -> None:
        habits = self._habits
        awake_until_ms = now_ms + habits.start_ms + _PATIENCE_MS
        if self.online:
            if habits.rest_ms and self._ordered(call, frames.DONE):
                self._sleep(now_ms, habits.rest_ms)
            elif self._is_near(call):
                self._until_ms = max(self._until_ms, min(awake_until_ms, self._limit_ms))
        elif self._ordered(call, frames.WAKE):
            self.online = True
            self._until_ms = awake_until_ms
            self._limit_ms = awake_until_ms + _AWAKE_LIMIT_MS
            self._spent_until_ms = now_ms
            self._answer_ms = None
        elif self._is_near(call) and self._spend(now_ms):
            self._until_ms = now_ms + _ROUNDS * habits.listen_ms
            self._choose_slot(now_ms, call)

    def _choose_slot(self, now_ms: int, call: frames.Call) -> None:
        """Slotted ALOHA. After each two tries it draws from more slots than there are, to thin a crowd."""
        backoff = min(1 + self._tries // 2, _MAX_BACKOFF)
        slot = int.from_bytes(self._random(2), "big") % (call.slots * backoff)
        at_ms = now_ms + slot * call.slot_ms
        self._answer_ms = at_ms if slot < call.slots and at_ms >= self._quiet_until_ms else None

    def _answer(self, now_ms: int, waiting: int) -> bytes:
        self._tries += 1
        self._quiet_until_ms = now_ms + self._habits.quiet_ms
        self._nonce = self._nonce or self._random(4)
        answer = frames.Answer(self._nonce, self._claims, waiting, self._habits.start_ms)
        return frames.encode_answer(answer, self._own, self._number)

    def _ordered(self, call: frames.Call, verb: bytes) -> bool:
        return bool(self._nonce) and frames.order(self._own, verb, self._nonce) in call.orders

    def _is_near(self, call: frames.Call) -> bool:
        """Whether the aircraft could be here before the node could sleep once more, be woken and start."""
        claims = self._claims
        habits = self._habits
        east_e7 = (call.lon_e7 - claims.lon_e7 + 1_800_000_000) % 3_600_000_000 - 1_800_000_000
        east_m = east_e7 * _METRES_PER_E7 * math.cos(math.radians(claims.lat_e7 / 1e7))
        north_m = (call.lat_e7 - claims.lat_e7) * _METRES_PER_E7
        lead_ms = habits.sleep_ms + _ROUNDS * habits.listen_ms + habits.start_ms + _NOTICE_MS
        return math.sqrt(east_m**2 + north_m**2) <= (claims.radius_mm + call.speed_mps * lead_ms) / 1000

    def _spend(self, now_ms: int) -> bool:
        """A token bucket. It bounds what someone can cost the node who has the key of the calls."""
        spent_until_ms = max(self._spent_until_ms, now_ms) + _CALL_COST_MS
        if spent_until_ms - now_ms > _ALLOWANCE_MS:
            return False
        self._spent_until_ms = spent_until_ms
        return True

    def _sleep(self, now_ms: int, duration_ms: int) -> None:
        self.listening = False
        self.online = False
        self._until_ms = now_ms + duration_ms
        self._nonce = b""
        self._tries = 0
        self._answer_ms = None
