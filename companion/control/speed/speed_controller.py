"""The speed controller: from the visits ahead to at most one setpoint, pause or resume."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from companion.control import tuning
from companion.control.messages import Command, SetPause, SetSpeed
from companion.control.speed.brake import pause_for, pause_setpoint_mps
from companion.control.speed.envelope import Envelope
from companion.control.speed.mpc import SpeedMpc, Stage
from companion.control.speed.rollout import AFTER_RAMP_S, LegAhead, Rollout, Visit, Workload, effective_from_m
from companion.control.speed.service_order import ServiceOrder
from companion.control.speed.strategy import Strategy
from companion.control.tuning import COMMAND_LATENCY_S, RESUMED_TIME_SCALE, SAME_SPEED_MPS
from companion.control.vehicle_model.target_estimator import TargetEstimator

_NUDGE_MPS = 0.02  # the autopilot does nothing for the speed that it already has on record
_SAME_COMMAND_MPS = 0.005  # half the precision of a setpoint
_HALF_A_FIX_S = 0.05
_MIN_SCHEDULED_MPS = 0.1  # stands in for a hover in the schedule
_STOPS_TO_A_WAYPOINT = 3  # nearer than this, the autopilot is braking for it, and rightly slow


@dataclass(frozen=True)
class Problem:
    """All that one decision rests on, apart from the target estimator."""

    order: ServiceOrder
    visits: Sequence[Visit]
    position_m: float
    leg: LegAhead
    envelope: Envelope


class SpeedController:
    """Keeps the MPC's stages, sends each when it is due, and lets the brake overrule them."""

    def __init__(self, strategy: Strategy, target: TargetEstimator) -> None:
        self._strategy = strategy
        self._target = target
        self.pausing_for: str | None = None  # the node that the latest pause was for
        self._pauses: Counter[str] = Counter()
        self._mpc = SpeedMpc()
        self._stages: list[Stage] = []
        self._since_search_s = math.inf
        self._last_sent_mps = 0.0
        self._lagging_s = 0.0
        self._reminders = 0

    def advance(self, dt_s: float, flown_m: float, speed_mps: float) -> None:
        target = self._target
        holding_s = max(dt_s - target.ramp_left_s, 0.0)
        if self._stages:
            hold_s, next_mps = self._stages[0]
            self._stages[0] = (max(hold_s - holding_s, 0.0), next_mps)
        target.advance(dt_s, flown_m, speed_mps)
        self._since_search_s += dt_s
        settled = target.time_scale == 1 and not target.ramp_left_s and target.dynamics.jerk_mps3 is not None
        lagging = settled and speed_mps < tuning.LAGGING_SHARE * target.setpoint_mps - tuning.SPEED_NOISE_MPS
        self._lagging_s = self._lagging_s + dt_s if lagging else 0.0

    def decide(self, problem: Problem, *, replanned: bool, may_pause: bool) -> list[Command]:
        target = self._target
        problem = replace(problem, envelope=self._with_cruise(problem))
        searching = self._strategy.uses_mpc and bool(problem.visits)
        if self._pausing_or_resuming:
            self._stages = []
            self._since_search_s = math.inf
            searching = False
        elif not searching:
            self._stages = self._without_mpc(problem)
        elif replanned or target.in_doubt or self._since_search_s >= tuning.SEARCH_EVERY_S:
            self._search(problem, thorough=replanned)

        short = self._short_visit(problem) if may_pause else None
        if short and searching and self._since_search_s > 0:  # a fresh search may yet avoid the pause
            self._search(problem, thorough=True)
            short = self._short_visit(problem)
        if short and not target.paused:
            self.pausing_for = short.node
            self._pauses[short.node] += 1
            return self._set_pause(True, pause_setpoint_mps(target, short), problem)
        if target.paused and not short:
            return self._set_pause(False, target.setpoint_mps, problem)
        gentle_mps = min(round(target.curve_mps, 2), problem.envelope.max_mps)
        if target.paused and target.at_rest and target.setpoint_mps < RESUMED_TIME_SCALE * gentle_mps:
            return [self._set_speed(gentle_mps, problem)]  # or the resume would be as hard as the pause
        return [] if self._pausing_or_resuming else self._due(problem)

    @property
    def _pausing_or_resuming(self) -> bool:
        return self._target.paused or self._target.time_scale < RESUMED_TIME_SCALE

    def _with_cruise(self, problem: Problem) -> Envelope:
        """A deadline may call for more than best-range speed. A small difference is not worth a command."""
        envelope = problem.envelope
        wanted_mps = problem.order.slowest_mps(problem.position_m, problem.position_m) - problem.leg.drift_mps
        cruise_mps = envelope.cruise_mps
        if wanted_mps > cruise_mps + SAME_SPEED_MPS and problem.order.entries:
            cruise_mps = min(tuning.DEADLINE_HURRY * wanted_mps, envelope.max_mps)
        setpoint_mps = self._target.setpoint_mps
        if abs(cruise_mps - setpoint_mps) < SAME_SPEED_MPS and envelope.clip(setpoint_mps) == setpoint_mps:
            cruise_mps = setpoint_mps
        return replace(envelope, cruise_mps=cruise_mps)

    def _without_mpc(self, problem: Problem) -> list[Stage]:
        """Cruise, or the scheduler's own speed."""
        target = self._target
        envelope = problem.envelope
        here_m = problem.position_m
        ramp_m = target.dynamics.distance_m(target.curve_mps, envelope.min_mps) if problem.visits else 0.0
        ground_mps = self._strategy.scheduled_speed_mps(
            problem.order.slowest_mps(here_m, here_m),
            problem.order.slowest_mps(here_m, here_m + ramp_m),
            busy=bool(problem.visits),
        )
        speed_mps = envelope.clip(
            envelope.cruise_mps if ground_mps is None else ground_mps - problem.leg.drift_mps
        )
        same = abs(speed_mps - target.setpoint_mps) < min(tuning.SAME_SPEED_SHARE * speed_mps, SAME_SPEED_MPS)
        if same and not target.in_doubt and target.setpoint_mps <= envelope.max_mps:
            return []
        return [(0.0, speed_mps)]

    def _search(self, problem: Problem, thorough: bool) -> None:
        """Starts the MPC from its last answer, from the schedule, and from a plain crawl."""
        target = self._target
        envelope = problem.envelope
        queued = [(0.0, target.setpoint_mps)] if target.queued else []
        work_s = sum(visit.transfer_s + visit.compute_s for visit in problem.visits)
        crawl = [(0.0, envelope.min_mps), (work_s, envelope.cruise_mps)]
        starts = [[*queued, *self._stages], self._scheduled_stages(problem), crawl]
        thorough = thorough or self._since_search_s == math.inf
        self._stages = self._mpc.improve(target, problem.leg, envelope, problem.visits, starts, thorough)
        self._since_search_s = 0.0

    def _scheduled_stages(self, problem: Problem) -> list[Stage]:
        """The scheduler's speeds, each asked for one ramp early."""
        stages: list[Stage] = []
        from_m = problem.position_m
        from_mps = self._target.curve_mps
        hold_s = 0.0
        for until_m, ground_mps in problem.order.speeds:
            if until_m > from_m:
                speed_mps = ground_mps - problem.leg.drift_mps
                stages.append((hold_s - self._target.dynamics.duration_s(from_mps, speed_mps), speed_mps))
                hold_s = (until_m - from_m) / max(ground_mps, _MIN_SCHEDULED_MPS)
                from_m = until_m
                from_mps = speed_mps
        return stages

    def _short_visit(self, problem: Problem) -> Visit | None:
        """The visit that the present stages would leave unfinished, if it is time to stand still for it."""
        target = self._target
        visits = problem.visits
        if not visits:
            return None
        if self._strategy.stops_for_every_node:
            return pause_for(target, visits, [-math.inf] * len(visits))
        due_now = bool(self._stages) and self._stages[0][0] == 0
        stages = np.array([self._stages if due_now else [(0.0, target.setpoint_mps), *self._stages]])
        holds_s, speeds_mps = stages.transpose(2, 0, 1)
        if not target.queued and speeds_mps[0, 0] == target.setpoint_mps:
            holds_s[0, 0] = AFTER_RAMP_S  # no command is sent now
        workload = Workload(visits)
        _, spares_s = workload.timing_s(Rollout(target, problem.leg, holds_s, speeds_mps))
        if target.unheeded_mps:
            spares_s = np.minimum(spares_s, workload.steady_spares_s(target.unheeded_mps))
        # Leaving early is a bet on the rollout. After one lost bet, a pause lasts until its node is done.
        lost_bet = [target.paused and self._pauses[visit.node] > 1 and visit.start_m <= 0 for visit in visits]
        spares_s = np.where(lost_bet, -math.inf, spares_s[0])
        spares_s = np.where([visit.last_chance for visit in visits], spares_s, math.inf)
        return pause_for(target, visits, spares_s.tolist())

    def _due(self, problem: Problem) -> list[Command]:
        target = self._target
        if self._stages and self._stages[0] == (0, target.setpoint_mps) and not target.in_doubt:
            self._pass_stage()
        elif self._stages and self._is_time(*self._stages[0]):
            _, speed_mps = self._stages[0]
            self._stages[0] = (0.0, speed_mps)
            command = self._set_speed(speed_mps, problem)
            self._pass_stage()
            return [command]
        lagged = self._lagging_s > tuning.REMIND_AFTER_S and self._reminders < tuning.MAX_REMINDERS
        if lagged and problem.leg.waypoint_m > _STOPS_TO_A_WAYPOINT * target.stop_m():
            # Near a waypoint the autopilot grants only part of a rise; asking again gets more of it.
            self._lagging_s = 0.0
            self._reminders += 1
            return [self._on_the_wire(target.setpoint_mps, problem.envelope, must_differ=True)]
        return []

    def _pass_stage(self) -> None:
        """Not before its ramp has begun: the next setpoint would replace it, or cut it short."""
        if not self._target.queued:
            following = [(max(hold_s, AFTER_RAMP_S), speed_mps) for hold_s, speed_mps in self._stages[1:2]]
            self._stages[:2] = following

    def _is_time(self, hold_s: float, speed_mps: float) -> bool:
        """A setpoint is sent as late as it can be, which keeps it open to the next range event."""
        target = self._target
        end_mps = max(speed_mps, target.ramp.min_end_mps(target.phase_s + COMMAND_LATENCY_S))
        cuts_short = end_mps < target.ramp.to_mps
        if hold_s == 0 and (cuts_short or target.queued or not self._strategy.allows_for_ramps):
            return True
        return hold_s + target.ramp_left_s <= COMMAND_LATENCY_S + _HALF_A_FIX_S

    def _set_pause(self, paused: bool, setpoint_mps: float, problem: Problem) -> list[Command]:
        """The setpoint decides how hard a pause and a resume are, so one in doubt is settled first."""
        target = self._target
        setpoint_mps = min(setpoint_mps, problem.envelope.max_mps)
        needed = target.in_doubt or setpoint_mps != target.setpoint_mps
        first = [self._set_speed(setpoint_mps, problem)] if needed else []
        target.set_paused(paused)
        return [*first, SetPause(paused)]

    def _set_speed(self, speed_mps: float, problem: Problem) -> SetSpeed:
        target = self._target
        command = self._on_the_wire(speed_mps, problem.envelope, must_differ=target.in_doubt)
        at_m = target.ahead_m(target.ramp_left_s + COMMAND_LATENCY_S)
        from_m = float(
            effective_from_m(target.dynamics, at_m, target.ramp.to_mps, speed_mps, problem.leg.waypoint_m)
        )
        target.command(speed_mps, from_m if from_m > at_m else 0.0)
        self._reminders = 0
        return command

    def _on_the_wire(self, speed_mps: float, envelope: Envelope, must_differ: bool) -> SetSpeed:
        sent_mps = envelope.clip(round(speed_mps, 2))
        if must_differ and abs(sent_mps - self._last_sent_mps) < _SAME_COMMAND_MPS:
            sent_mps += _NUDGE_MPS if sent_mps + _NUDGE_MPS <= envelope.max_mps else -_NUDGE_MPS
        self._last_sent_mps = sent_mps
        return SetSpeed(sent_mps)
