"""Which override and pause are ours, and how to give them back."""

import math

from companion.control.messages import Answer, Command, Memory, PausePlace, RestoreSpeed, SetPause, SetSpeed
from companion.model.geo import nearby_offset_m
from hw.autopilot.state import Fix, Outcome

_REPORT_S = 1.5  # the autopilot has reported a pause or a resume by then
_RETRY_S = 1.0
_HOVER_DRIFT_M = 10.0


class Authority:
    def __init__(self) -> None:
        self.setpoint_mps: float | None = None
        self.holding = False  # we want the aircraft paused
        self.owes_resume = False  # it may be paused by us
        self.pause_place: PausePlace | None = None
        self._pause_settled_s = -math.inf
        self._restoring = False
        self._retry_s = -math.inf

    def inherit(self, memory: Memory) -> None:
        self.setpoint_mps, self.pause_place = memory.setpoint_mps, memory.pause_place
        self.holding = self.owes_resume = memory.paused

    @property
    def owes(self) -> bool:
        return self.setpoint_mps is not None or self.owes_resume

    def sent(self, command: Command) -> None:
        if isinstance(command, SetPause):
            self.holding, self.owes_resume, self._pause_settled_s = command.paused, True, math.inf
        else:
            self._restoring = isinstance(command, RestoreSpeed)
            if isinstance(command, SetSpeed):
                self.setpoint_mps = command.speed_mps

    def answered(self, answer: Answer, time_s: float) -> None:
        accepted = answer.outcome is Outcome.ACCEPTED
        if not accepted:
            self._retry_s = time_s + _RETRY_S
        if answer.pause is None:
            if self._restoring and accepted:
                self.setpoint_mps = None
            self._restoring = False
        elif answer.pause == self.holding:
            self._pause_settled_s = time_s + _REPORT_S
            if accepted:
                self.owes_resume = self.holding
            elif self.holding:  # an unanswered pause may still have arrived
                self.holding, self.owes_resume = False, answer.outcome is not Outcome.REFUSED

    def may_send(self, time_s: float) -> bool:
        return time_s >= self._retry_s

    def retry_now(self) -> None:
        self._retry_s = -math.inf

    def mark_pause(self, fix: Fix, accel_mps2: float) -> None:
        """The circle shrinks in a few steps as the aircraft stops, since each step is written to disk."""
        radius_m = _HOVER_DRIFT_M + (fix.north_mps**2 + fix.east_mps**2) / accel_mps2
        place = self.pause_place
        if not self.owes_resume:
            self.pause_place = None
        elif place is None or radius_m < 0.7 * place.radius_m or self.has_left_pause(fix):
            self.pause_place = PausePlace(fix.lat, fix.lon, round(radius_m, 1))

    def has_left_pause(self, fix: Fix) -> bool:
        """If so, and we were not watching, someone lifted our pause: any pause now in force is theirs."""
        place = self.pause_place
        if place is None:
            return False
        return math.hypot(*nearby_offset_m(place.lat, place.lon, fix.lat, fix.lon)) > place.radius_m

    @property
    def resume_is_due(self) -> bool:
        """A pause of ours may be in force that we no longer want, and no command about it is under way."""
        return self.owes_resume and not self.holding and self._pause_settled_s < math.inf

    def operator_paused(self, paused: bool | None, time_s: float) -> bool:
        return bool(paused) and not self.owes_resume and time_s >= self._pause_settled_s

    def pause_was_lifted(self, paused: bool | None, time_s: float) -> bool:
        return self.holding and paused is False and time_s >= self._pause_settled_s

    def give_up_pause(self) -> None:
        self.holding = self.owes_resume = False
        self._pause_settled_s = -math.inf

    def hand_back(self, own_speed_mps: float | None) -> list[Command]:
        """The speed goes first, so that the aircraft never resumes at ours."""
        commands: list[Command] = []
        if self.setpoint_mps is not None and not self._restoring:
            commands.append(RestoreSpeed(own_speed_mps))
        if self.holding or self.resume_is_due:
            commands.append(SetPause(False))
        return commands
