"""The speed controller: from the visits ahead to at most one setpoint, pause or resume."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from companion.control.agenda import Agenda
from companion.control.brake import pause_for, pause_setpoint_mps
from companion.control.envelope import Envelope
from companion.control.forecast import AFTER_RAMP_S, Forecast, Track, Visit, Workload, effective_from_m
from companion.control.lookahead import Lookahead, Stage
from companion.control.messages import Command, SetPause, SetSpeed
from companion.control.motion import LATENCY_S, Motion
from companion.control.settings import ControlSettings

_SEARCH_EVERY_S = 1.0
_SAME_MPS = 0.3
_RESUMED = 0.9  # before this much of a resume, a lower setpoint would finish it with a jolt


class SpeedController:
    def __init__(self, settings: ControlSettings, motion: Motion) -> None:
        self._settings, self.motion = settings, motion
        self._lookahead = Lookahead()
        self.stages: list[Stage] = []
        self._since_search_s = math.inf
        self._last_sent_mps = 0.0
        self._lagging_s = 0.0
        self._reminders = 0

    def advance(self, dt_s: float, flown_m: float, speed_mps: float) -> None:
        motion = self.motion
        holding_s = max(dt_s - motion.ramp_left_s, 0.0)
        if self.stages:
            self.stages[0] = (max(self.stages[0][0] - holding_s, 0.0), self.stages[0][1])
        motion.advance(dt_s, flown_m, speed_mps)
        self._since_search_s += dt_s
        lagging = motion.scale == 1 and not motion.ramp_left_s and speed_mps < 0.7 * motion.setpoint_mps - 0.5
        self._lagging_s = self._lagging_s + dt_s if lagging else 0.0

    def decide(
        self,
        agenda: Agenda,
        visits: Sequence[Visit],
        position_m: float,
        track: Track,
        limits: Envelope,
        *,
        news: bool,
        may_pause: bool,
    ) -> list[Command]:
        motion, settings = self.motion, self._settings
        limits = self._with_cruise(limits, agenda, position_m, track)
        searching = settings.tracking == "look-ahead" and settings.policy == "default" and bool(visits)
        if motion.scale < _RESUMED or motion.paused:
            self.stages, searching, self._since_search_s = [], False, math.inf
        elif not searching:
            self.stages = self._follow(agenda, bool(visits), position_m, track, limits)
        elif news or motion.in_doubt or self._since_search_s >= _SEARCH_EVERY_S:
            self._search(agenda, visits, position_m, track, limits, thorough=news)

        short = self._pause_for(visits, track) if may_pause else None
        if short and searching and self._since_search_s > 0:
            self._search(agenda, visits, position_m, track, limits, thorough=True)
            short = self._pause_for(visits, track)
        if short and not motion.paused:
            return self._set_pause(True, pause_setpoint_mps(motion, short), track, limits)
        if motion.paused and not short:
            return self._set_pause(False, motion.setpoint_mps, track, limits)
        gentle_mps = min(round(motion.curve_mps, 2), limits.most_mps)
        if motion.paused and motion.at_rest and motion.setpoint_mps < _RESUMED * gentle_mps:
            return [self._set(gentle_mps, track, limits)]  # or the resume would be as hard as the pause
        return self._due(track, limits)

    def _set_pause(self, paused: bool, setpoint_mps: float, track: Track, limits: Envelope) -> list[Command]:
        """The setpoint decides how hard a pause and a resume are, so one in doubt is settled first."""
        motion, setpoint_mps = self.motion, min(setpoint_mps, limits.most_mps)
        needed = motion.in_doubt or setpoint_mps != motion.setpoint_mps
        first = [self._set(setpoint_mps, track, limits)] if needed else []
        motion.paused = paused
        return [*first, SetPause(paused)]

    def _with_cruise(self, limits: Envelope, agenda: Agenda, position_m: float, track: Track) -> Envelope:
        """A deadline may call for more than best-range speed. A small difference is not worth a command."""
        wanted_mps = agenda.slowest_mps(position_m, position_m) - track.drift_mps
        cruise_mps = limits.cruise_mps
        if wanted_mps > cruise_mps + _SAME_MPS and agenda.order:
            cruise_mps = min(1.05 * wanted_mps, limits.most_mps)
        setpoint_mps = self.motion.setpoint_mps
        if abs(cruise_mps - setpoint_mps) < _SAME_MPS and limits.least_mps <= setpoint_mps <= limits.most_mps:
            cruise_mps = setpoint_mps
        return replace(limits, cruise_mps=cruise_mps)

    def _follow(
        self, agenda: Agenda, busy: bool, position_m: float, track: Track, limits: Envelope
    ) -> list[Stage]:
        """No search: cruise, or the scheduler's own speed."""
        motion, tracking = self.motion, self._settings.tracking
        speed_mps = limits.cruise_mps
        if tracking == "as-printed":
            speed_mps = agenda.slowest_mps(position_m, position_m) - track.drift_mps
        elif busy and tracking == "look-ahead":
            ramp_m = motion.dynamics.distance_m(motion.curve_mps, limits.least_mps)
            speed_mps = agenda.slowest_mps(position_m, position_m + ramp_m) - track.drift_mps
        speed_mps = min(max(speed_mps, limits.least_mps), limits.most_mps)
        same = abs(speed_mps - motion.setpoint_mps) < min(0.15 * speed_mps, _SAME_MPS)
        return (
            []
            if same and not motion.in_doubt and motion.setpoint_mps <= limits.most_mps
            else [(0.0, speed_mps)]
        )

    def _search(
        self,
        agenda: Agenda,
        visits: Sequence[Visit],
        position_m: float,
        track: Track,
        limits: Envelope,
        thorough: bool,
    ) -> None:
        kept = [(0.0, self.motion.setpoint_mps)] if self.motion.queued else []
        scheduled: list[Stage] = []
        from_m, from_mps, hold_s = position_m, self.motion.curve_mps, 0.0
        for until_m, ground_mps in agenda.speeds:
            if until_m > from_m:
                speed_mps = ground_mps - track.drift_mps
                scheduled.append((hold_s - self.motion.dynamics.duration_s(from_mps, speed_mps), speed_mps))
                from_m, from_mps, hold_s = until_m, speed_mps, (until_m - from_m) / max(ground_mps, 0.1)
        work_s = sum(visit.transfer_s + visit.compute_s for visit in visits)
        crawl = [(0.0, limits.least_mps), (work_s, limits.cruise_mps)]
        starts = [[*kept, *self.stages], scheduled, crawl]
        thorough |= self._since_search_s == math.inf
        self.stages = self._lookahead.improve(self.motion, track, limits, visits, starts, thorough)
        self._since_search_s = 0.0

    def _pause_for(self, visits: Sequence[Visit], track: Track) -> Visit | None:
        if not visits:
            return None
        if self._settings.tracking == "stop-and-hover":
            return pause_for(self.motion, visits, [-1.0] * len(visits))
        kept = [(0.0, self.motion.setpoint_mps)]
        flight = np.array([self.stages if self.stages and self.stages[0][0] == 0 else [*kept, *self.stages]])
        if not self.motion.queued and flight[0, 0, 1] == self.motion.setpoint_mps:
            flight[0, 0, 0] = AFTER_RAMP_S  # no command is sent now
        _, spares_s = Workload(visits).timing_s(
            Forecast(self.motion, track, flight[:, :, 0], flight[:, :, 1])
        )
        if self.motion.unheeded_mps:
            spares_s = np.minimum(spares_s, Workload(visits).steady_spares_s(self.motion.unheeded_mps))
        return pause_for(self.motion, visits, spares_s[0].tolist())

    def _due(self, track: Track, limits: Envelope) -> list[Command]:
        motion = self.motion
        if motion.scale < _RESUMED or motion.paused:
            return []
        if self.stages and self.stages[0] == (0, motion.setpoint_mps) and not motion.in_doubt:
            self._pass_stage()
        elif self.stages and self._is_time(*self.stages[0]):
            self.stages[0] = (0.0, self.stages[0][1])
            command = self._set(self.stages[0][1], track, limits)
            self._pass_stage()
            return [command]
        if self._lagging_s > 3 and self._reminders < 3 and track.waypoint_m > 3 * motion.stop_m():
            # Near a waypoint the autopilot grants only part of a rise; asking again gets more of it.
            self._lagging_s, self._reminders = 0.0, self._reminders + 1
            return [self._set(motion.setpoint_mps, track, limits, again=True)]
        return []

    def _pass_stage(self) -> None:
        """Not before its ramp has begun: the next setpoint would replace it, or cut it short."""
        if not self.motion.queued:
            following = [(max(hold_s, AFTER_RAMP_S), speed_mps) for hold_s, speed_mps in self.stages[1:2]]
            self.stages[:2] = following

    def _is_time(self, hold_s: float, speed_mps: float) -> bool:
        """A setpoint is sent as late as it can be, which keeps it open to news."""
        motion = self.motion
        cuts_short = (
            max(speed_mps, motion.ramp.least_end_mps(motion.phase_s + LATENCY_S)) < motion.ramp.to_mps
        )
        if hold_s == 0 and (cuts_short or motion.queued or self._settings.tracking == "as-printed"):
            return True
        return hold_s + motion.ramp_left_s <= LATENCY_S + 0.05

    def _set(self, speed_mps: float, track: Track, limits: Envelope, again: bool = False) -> SetSpeed:
        motion = self.motion
        sent_mps = min(max(round(speed_mps, 2), limits.least_mps), limits.most_mps)
        if (again or motion.in_doubt) and abs(sent_mps - self._last_sent_mps) < 0.005:
            # The autopilot does nothing for the speed that it already has on record.
            sent_mps += 0.02 if sent_mps + 0.02 <= limits.most_mps else -0.02
        if not again:
            self._reminders = 0
            at_m = motion.ahead_m(motion.ramp_left_s + LATENCY_S)
            from_m = float(
                effective_from_m(motion.dynamics, at_m, motion.ramp.to_mps, speed_mps, track.waypoint_m)
            )
            motion.command(speed_mps, from_m if from_m > at_m else 0.0)
        self._last_sent_mps = sent_mps
        return SetSpeed(sent_mps)
