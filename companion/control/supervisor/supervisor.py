"""The gate between the planner and the link. Every command passes through it, and only it hands back."""

import math
from collections.abc import Sequence
from dataclasses import replace

from companion.control.messages import Answer, Command, Note, SetPause, SetSpeed
from companion.control.settings import ControlSettings
from companion.control.supervisor.bounds import Bounds
from companion.control.supervisor.engagement import Situation, State, decide, trouble
from companion.control.supervisor.override import Override
from hw.autopilot.state import Outcome

_AFTER_REFUSAL_S = 10.0  # a copter that waits at a waypoint refuses every pause, and needs none


class Supervisor:
    """Owns the state of engagement, what is owed, and the bounds."""

    def __init__(self, settings: ControlSettings) -> None:
        self.override = Override()
        self.bounds = Bounds(settings)
        self.state, self.reason = decide(Situation(), 0.0)
        self.stopping = False
        self._troubled_since_s = math.inf
        self._no_pause_until_s = -math.inf

    def forget_override(self) -> None:
        """The autopilot is known to have cleared it."""
        self.override = Override()

    def stop(self) -> None:
        self.stopping = True
        self.override.retry_at(-math.inf)

    def take_answer(self, answer: Answer, time_s: float, reports_pause: bool) -> None:
        self.override.answered(answer, time_s, reports_pause)
        if answer == Answer(True, Outcome.REFUSED) and not self.override.holding:
            self._no_pause_until_s = time_s + _AFTER_REFUSAL_S

    def take_new_leg(self) -> None:
        self._no_pause_until_s = -math.inf

    def may_steer(self, time_s: float) -> bool:
        return self.state is State.ENGAGED and self.override.may_send(time_s)

    def may_pause(self, time_s: float) -> bool:
        return time_s >= self._no_pause_until_s

    def count_delay(self, dt_s: float, cruise_mps: float, announced_s: float, time_s: float) -> str:
        """Returns the bound that our override has now broken, if any."""
        setpoint_mps = self.override.setpoint_mps
        if self.state is not State.ENGAGED:
            return ""
        if self.override.holding:
            return self.bounds.delay(dt_s, announced_s, time_s)
        if setpoint_mps is None:
            return ""
        return self.bounds.delay(dt_s * (1 - setpoint_mps / cruise_mps), announced_s, time_s)

    def count_pauses(self, wanted: Sequence[Command], time_s: float) -> str:
        """Returns the bound that these commands would break, if any."""
        return self.bounds.pause(time_s) if SetPause(True) in wanted else ""

    def assess(self, situation: Situation, time_s: float) -> list[Note]:
        """Picks the state, and notes a change."""
        situation = replace(situation, stopping=self.stopping, bound_tripped=self.bounds.cooling_off(time_s))
        troubled = situation.link_up and bool(trouble(situation))
        self._troubled_since_s = min(self._troubled_since_s, time_s) if troubled else math.inf
        verdict = decide(situation, time_s - self._troubled_since_s if troubled else 0.0)
        if verdict == (self.state, self.reason):
            return []
        self.state, self.reason = verdict
        return [Note("state", {"state": self.state.value, "reason": self.reason})]

    def permit(
        self, wanted: Sequence[Command], time_s: float, own_speed_mps: float | None, ceiling_mps: float
    ) -> list[Command]:
        """What is really sent: the planner's commands within the limit, the undoing of ours, or nothing."""
        override = self.override
        commands: list[Command] = []
        if self.may_steer(time_s):
            # A pause that is not ours is never lifted.
            allowed = [command for command in wanted if override.owes_resume or command != SetPause(False)]
            commands = [_capped(command, ceiling_mps) for command in allowed]
            if override.resume_is_due and not any(isinstance(command, SetPause) for command in commands):
                commands.append(SetPause(False))
        elif self.state is State.HANDING_BACK and override.may_send(time_s):
            commands = override.hand_back(own_speed_mps)
        for command in commands:
            override.sent(command, time_s)
        return commands


def _capped(command: Command, ceiling_mps: float) -> Command:
    return (
        SetSpeed(ceiling_mps)
        if isinstance(command, SetSpeed) and command.speed_mps > ceiling_mps
        else command
    )
