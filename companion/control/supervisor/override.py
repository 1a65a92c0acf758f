"""What we owe the autopilot. A speed or a pause stays owed until it is undone, or known to be cleared."""

import math

from companion.control.messages import Answer, Command, Memory, PausePlace, RestoreSpeed, SetPause, SetSpeed
from companion.model.geo import nearby_offset_m
from hw.autopilot.state import Fix, Outcome

RETRY_S = 1.0  # after a command that failed
_REPORT_S = 1.5  # by then the autopilot has reported a pause or a resume, and the watchdog anyone else's
_HOVER_DRIFT_M = 10.0  # a poor GPS moves a paused copter this far
_SHRINK_SHARE = 0.7
_MOVING_AGAIN_MPS = 0.7  # above the least speed since our pause; more than a hover's wander


class Override:
    """Our speed and our pause, as the autopilot may hold them."""

    def __init__(self) -> None:
        self.setpoint_mps: float | None = None
        self.holding = False  # we want the aircraft paused
        self.owes_resume = False  # it may be paused by us
        self.pause_place: PausePlace | None = None
        self._owed_before = False  # a resume was owed before the latest pause was sent
        self._pause_settled_s = -math.inf
        self._slowest_mps = math.inf
        self._speed_settled_s = -math.inf
        self._restoring = False
        self._retry_s = -math.inf

    def inherit(self, memory: Memory) -> None:
        self.setpoint_mps = memory.setpoint_mps
        self.pause_place = memory.pause_place
        self.holding = memory.paused
        self.owes_resume = memory.paused

    @property
    def owes(self) -> bool:
        return self.setpoint_mps is not None or self.owes_resume

    @property
    def resume_is_due(self) -> bool:
        """A pause of ours may be in force that we no longer want, and no command about it is under way."""
        return self.owes_resume and not self.holding and self._pause_settled_s < math.inf

    def may_send(self, time_s: float) -> bool:
        return time_s >= self._retry_s

    def retry_at(self, time_s: float) -> None:
        self._retry_s = time_s

    def hand_back(self, own_speed_mps: float | None) -> list[Command]:
        """The speed goes first, so that the aircraft never resumes at ours."""
        commands: list[Command] = []
        if self.setpoint_mps is not None and not self._restoring:
            commands.append(RestoreSpeed(own_speed_mps))
        if self.holding or self.resume_is_due:
            commands.append(SetPause(False))
        return commands

    def sent(self, command: Command, time_s: float) -> None:
        if isinstance(command, SetPause):
            self._owed_before = self.owes_resume
            self.holding = command.paused
            self.owes_resume = True
            self._pause_settled_s = math.inf
            self._slowest_mps = math.inf
            return
        self._restoring = isinstance(command, RestoreSpeed)
        self._speed_settled_s = time_s + _REPORT_S
        if isinstance(command, SetSpeed):
            self.setpoint_mps = command.speed_mps

    def answered(self, answer: Answer, time_s: float, reports_pause: bool) -> None:
        """Copter 4.2 and 4.3 do not report a pause. Instead they refuse to pause or resume twice."""
        accepted = answer.outcome is Outcome.ACCEPTED
        refused = answer.outcome is Outcome.REFUSED
        already_so = refused and not reports_pause and answer.pause is not None and self._owed_before
        if not (accepted or already_so):
            self._retry_s = time_s + RETRY_S
        if answer.pause is None:
            if self._restoring and accepted:
                self.setpoint_mps = None
            self._restoring = False
        elif answer.pause == self.holding:
            self._pause_settled_s = time_s + _REPORT_S
            if accepted or already_so:
                self.owes_resume = self.holding
            elif self.holding:  # an unanswered pause may still have arrived
                self.holding = False
                self.owes_resume = self._owed_before or not refused

    def take_speed_item(self, speed_mps: float) -> None:
        """A restore stays owed: a command of ours may have arrived just after the mission's."""
        if self.setpoint_mps is not None:
            self.setpoint_mps = speed_mps

    def take_operators_speed(self, time_s: float) -> bool:
        """Theirs replaces ours, unless one of ours may have crossed it. Returns whether one may have."""
        crossed = time_s < self._speed_settled_s
        if not crossed:
            self.setpoint_mps = None
        return crossed

    def take_operators_resume(self, time_s: float) -> None:
        """Theirs ends our pause, unless ours may have come after it."""
        if self.holding and time_s < self._pause_settled_s:
            self.stop_holding()
        else:
            self.give_up_pause()

    def stop_holding(self) -> None:
        """We no longer want the pause. It is still owed, so a resume follows."""
        self.holding = False
        self._pause_settled_s = -math.inf

    def give_up_pause(self) -> None:
        """Our pause is known to be over, or has become the operator's."""
        self.stop_holding()
        self.owes_resume = False

    def operator_paused(self, paused: bool, time_s: float) -> bool:
        return paused and not self.owes_resume and time_s >= self._pause_settled_s

    def pause_was_lifted(self, paused: bool | None, time_s: float) -> bool:
        return self.holding and paused is False and time_s >= self._pause_settled_s

    def moves_again(self, fix: Fix, forward_mps: float) -> bool:
        """For a firmware that does not report a pause: whether ours seems to have been lifted."""
        if not self.holding or fix.time_s < self._pause_settled_s:
            return False
        self._slowest_mps = min(self._slowest_mps, max(forward_mps, 0.0))
        return forward_mps > self._slowest_mps + _MOVING_AGAIN_MPS or self.has_left_pause(fix)

    def mark_pause(self, fix: Fix, accel_mps2: float) -> None:
        """The circle shrinks in a few steps as the aircraft stops, since each step is written to disk."""
        radius_m = _HOVER_DRIFT_M + (fix.north_mps**2 + fix.east_mps**2) / accel_mps2
        place = self.pause_place
        if not self.owes_resume:
            self.pause_place = None
        elif place is None or radius_m < _SHRINK_SHARE * place.radius_m or self.has_left_pause(fix):
            self.pause_place = PausePlace(fix.lat, fix.lon, round(radius_m, 1))

    def has_left_pause(self, fix: Fix) -> bool:
        """If so, and we were not watching, someone lifted our pause: any pause now in force is theirs."""
        place = self.pause_place
        if place is None:
            return False
        return math.hypot(*nearby_offset_m(place.lat, place.lon, fix.lat, fix.lon)) > place.radius_m
