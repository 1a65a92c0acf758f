"""Flying one unbroken run of waypoint legs: schedule on range events, then control the speed."""

import math
from collections.abc import Sequence

from companion.control.agenda import Agenda, make_agenda, without_the_unreachable
from companion.control.envelope import Envelope, envelope
from companion.control.forecast import Track, Visit
from companion.control.messages import Command, Note
from companion.control.motion import Motion
from companion.control.ramp import Dynamics
from companion.control.roster import Demand
from companion.control.settings import ControlSettings
from companion.control.speed import SpeedController
from companion.control.tracker import Progress
from hw.autopilot.state import Fix, Vehicle

_REPLAN_EVERY_S = 2.0
_SHALLOW_DEG = 30.0  # a turn that the autopilot takes without slowing
_WIND_MEMORY_S = 3.0


class Guidance:
    def __init__(
        self,
        settings: ControlSettings,
        vehicle: Vehicle,
        fix: Fix,
        progress: Progress,
        setpoint_mps: float,
        paused: bool,
    ) -> None:
        self._settings, self._vehicle, self._fix, self._progress = settings, vehicle, fix, progress
        self._drift_mps = self._ground_mps - self.speed_mps
        dynamics = Dynamics(vehicle.accel_mps2, vehicle.jerk_mps3)
        self.motion = Motion(dynamics, setpoint_mps if paused else self.speed_mps, setpoint_mps)
        self.motion.measured_mps = self.speed_mps
        if paused:
            self.motion.join_pause()
        else:
            self.motion.start_leg(0.0)
        self._speed = SpeedController(settings, self.motion)
        self.agenda = Agenda()
        self.visits: list[Visit] = []
        self._planned_s = -math.inf
        self._planned_for: list[str] = []
        self._news = True
        self._closing_in = False
        self.still_s = 0.0  # how long it has stood where it should be moving

    @property
    def speed_mps(self) -> float:
        """Measured, in the setpoint's terms: airspeed for a fixed wing."""
        airspeed_mps = self._fix.airspeed_mps
        return airspeed_mps if self._vehicle.fixed_wing and airspeed_mps else self._ground_mps

    @property
    def limits(self) -> Envelope:
        return envelope(self._settings, self._vehicle, self._progress.leg, self._drift_mps)

    def nearly_there(self) -> bool:
        """So near the last waypoint that a command could land on whatever follows it, an RTL perhaps."""
        left_m = self._progress.steerable_left_m
        idle = not self.visits and not self.motion.paused
        braking_m = self.motion.dynamics.distance_m(self._ground_mps, 0.0)
        self._closing_in = idle and (self._closing_in or left_m < max(0.8 * braking_m, 2.0))
        return left_m < 0.5 or self._closing_in

    @property
    def _along_mps(self) -> float:
        fix, course_rad = self._fix, math.radians(self._progress.leg.course_deg)
        return fix.north_mps * math.cos(course_rad) + fix.east_mps * math.sin(course_rad)

    @property
    def _ground_mps(self) -> float:
        """Zero when moving backwards, as a copter does after overshooting a hard slowdown."""
        forwards = self._along_mps > 0 or self._vehicle.fixed_wing
        return math.hypot(self._fix.north_mps, self._fix.east_mps) if forwards else 0.0

    @property
    def _track(self) -> Track:
        return Track(self._progress.item_end_m - self._progress.position_m, self._drift_mps)

    def advance(self, fix: Fix, progress: Progress) -> None:
        dt_s, before = fix.time_s - self._fix.time_s, self._progress
        self._fix, self._progress = fix, progress
        self._drift_mps += (self._ground_mps - self.speed_mps - self._drift_mps) * min(
            dt_s / _WIND_MEMORY_S, 1
        )
        same_course = progress.course is before.course
        flown_m = progress.position_m - before.position_m if same_course else self._ground_mps * dt_s
        self._speed.advance(dt_s, flown_m, self.speed_mps or self._along_mps)
        moving = self._ground_mps > 0.15 or self.motion.scale < 1 or self.motion.curve_mps < 1
        self.still_s = 0.0 if moving else self.still_s + dt_s
        if progress.waypoint != before.waypoint:
            turn_deg = abs((progress.leg.course_deg - before.leg.course_deg + 180) % 360 - 180)
            rising_m = self.motion.dynamics.distance_m(0, self.speed_mps)
            blended = turn_deg < _SHALLOW_DEG and self.speed_mps > 3
            self.motion.start_leg(rising_m if blended else 0.0)
        if progress.waypoint != before.waypoint or not same_course:
            self._planned_for, self._closing_in = [""], False

    def plan(self, demands: Sequence[Demand], news: bool) -> list[Note]:
        """Brings the visits up to date, with a new schedule after any range event."""
        settings, here_m, time_s = self._settings, self._progress.position_m, self._fix.time_s
        names = [demand.node.id for demand in demands]
        news = news or set(names) != set(self._planned_for) or not self.agenda.speeds
        stale = (
            bool(demands)
            and settings.tracking != "as-printed"
            and time_s >= self._planned_s + _REPLAN_EVERY_S
        )
        if news or stale:
            span_m = (here_m, max(self._progress.course.route.length_m, here_m + 1))
            self.agenda = make_agenda(
                settings, self.limits, self._vehicle.fixed_wing, demands, span_m, time_s
            )
            if settings.tracking != "as-printed" and not self.limits.can_pause:
                visits = self.agenda.visits(demands, here_m, time_s)
                self.agenda = without_the_unreachable(
                    self.agenda, demands, visits, self.motion, self._track, self.limits.least_mps
                )
            self._planned_s, self._planned_for = time_s, names
        self.visits = self.agenda.visits(demands, here_m, time_s)
        self._news |= news
        if not news:
            return []
        speeds = [(round(until_m, 1), round(speed_mps, 2)) for until_m, speed_mps in self.agenda.speeds[:12]]
        order = [name for name, _, _ in self.agenda.order]
        return [Note("plan", {"order": order, "speeds": speeds, "unserved": self.agenda.unserved})]

    def steer(self, may_pause: bool) -> list[Command]:
        news, self._news = self._news, False
        return self._speed.decide(
            self.agenda,
            self.visits,
            self._progress.position_m,
            self._track,
            self.limits,
            news=news,
            may_pause=may_pause and self.limits.can_pause,
        )
