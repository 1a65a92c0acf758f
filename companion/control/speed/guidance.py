"""Flying one unbroken run of legs of one kind: schedule on range events, then control the speed."""

import math
from collections.abc import Sequence

from companion.control import tuning
from companion.control.messages import Command, Note
from companion.control.nodes.demand import Demand
from companion.control.route_tracker import Progress
from companion.control.settings import ControlSettings
from companion.control.speed.envelope import Envelope, LegKind, dynamics_of, envelope
from companion.control.speed.rollout import LegAhead, Visit
from companion.control.speed.service_order import ServiceOrder, schedule, without_the_unreachable
from companion.control.speed.speed_controller import Problem, SpeedController
from companion.control.speed.strategy import Strategy
from companion.control.vehicle_model.target_estimator import TargetEstimator
from hw.autopilot.state import Fix, Vehicle
from hw.mission import Command as Item

_STANDING_MPS = 0.15
_STILL_S = 2.5
_CLEARLY_MOVING_MPS = 1.0  # a target slower than this could pass for standing
_HAND_BACK_SHARE = 0.8  # of the braking distance to the last waypoint: the autopilot is slowing anyway
_HAND_BACK_M = 2.0
_ARRIVED_M = 0.5
_NOTED_SPEEDS = 12


class Guidance:
    """Owns the target estimator, the service order and the speed controller."""

    def __init__(
        self,
        settings: ControlSettings,
        strategy: Strategy,
        vehicle: Vehicle,
        fix: Fix,
        progress: Progress,
        setpoint_mps: float,
        paused: bool,
    ) -> None:
        self._settings = settings
        self._strategy = strategy
        self.vehicle = vehicle
        self.fix = fix
        self.progress = progress
        self._drift_mps = self._ground_mps - self.speed_mps
        dynamics = dynamics_of(vehicle, LegKind.of(progress.leg))
        self.target = TargetEstimator.joining(dynamics, self.speed_mps, setpoint_mps, paused)
        self._speed = SpeedController(strategy, self.target)
        self.order = ServiceOrder()
        self.visits: list[Visit] = []
        self._still_s = 0.0  # how long it has stood where it should be moving
        self._planned_s = -math.inf
        self._planned_for: set[str] | None = None  # None: the order no longer fits the course
        self._replanned = True
        self._closing_in = False

    @property
    def speed_mps(self) -> float:
        """Measured, in the setpoint's terms: airspeed for a fixed wing."""
        airspeed_mps = self.fix.airspeed_mps
        return airspeed_mps if self.vehicle.fixed_wing and airspeed_mps else self._ground_mps

    @property
    def envelope(self) -> Envelope:
        """A fixed wing's tailwind is measured. A copter's wind comes from the settings."""
        progress = self.progress
        wind_mps = self._settings.wind.components_mps(progress.leg.course_deg)
        if self.vehicle.fixed_wing:
            wind_mps = (self._drift_mps, 0.0)
        kind = LegKind.of(progress.leg)
        if kind is LegKind.STRAIGHT:
            kind = LegKind.of(progress.course.route.leg_at(progress.position_m + tuning.CURVE_NOTICE_M))
        return envelope(self._settings, self._strategy, self.vehicle, kind, progress.limit_mps, wind_mps)

    @property
    def seems_paused(self) -> bool:
        """It stands where it should be moving. Old firmware gives no other sign of a pause."""
        return self._still_s > _STILL_S

    @property
    def pausing_for(self) -> str | None:
        return self._speed.pausing_for

    def continues_to(self, progress: Progress) -> bool:
        """Whether the autopilot flies that leg by the same rules."""
        return dynamics_of(self.vehicle, LegKind.of(progress.leg)) == self.target.dynamics

    def nearly_there(self) -> bool:
        """So near the last waypoint that a command could land on whatever follows it, an RTL perhaps."""
        left_m = self.progress.steerable_left_m
        idle = not self.visits and not self.target.paused
        braking_m = self.target.dynamics.distance_m(self._ground_mps, 0.0)
        near = left_m < max(_HAND_BACK_SHARE * braking_m, _HAND_BACK_M)
        self._closing_in = idle and (self._closing_in or near)
        return left_m < _ARRIVED_M or self._closing_in

    def advance(self, fix: Fix, progress: Progress) -> None:
        dt_s = fix.time_s - self.fix.time_s
        before = self.progress
        self.fix = fix
        self.progress = progress
        drift_error_mps = self._ground_mps - self.speed_mps - self._drift_mps
        self._drift_mps += drift_error_mps * min(dt_s / tuning.WIND_MEMORY_S, 1)
        same_course = progress.course is before.course
        flown_m = progress.position_m - before.position_m if same_course else self._ground_mps * dt_s
        self._speed.advance(dt_s, flown_m, self.speed_mps or progress.along_mps(fix))
        should_move = self.target.time_scale == 1 and self.target.curve_mps >= _CLEARLY_MOVING_MPS
        standing = self._ground_mps <= _STANDING_MPS
        self._still_s = self._still_s + dt_s if standing and (should_move or self.seems_paused) else 0.0
        if progress.waypoint != before.waypoint:
            turn_deg = abs((progress.leg.course_deg - before.leg.course_deg + 180) % 360 - 180)
            blended = turn_deg < tuning.SHALLOW_TURN_DEG and self.speed_mps > tuning.BLENDING_MPS
            self.target.start_leg(self.target.dynamics.distance_m(0, self.speed_mps) if blended else 0.0)
        if progress.waypoint != before.waypoint or not same_course:
            self._planned_for = None
            self._closing_in = False

    def plan(self, demands: Sequence[Demand], range_event: bool) -> list[Note]:
        """Brings the visits up to date, with a new schedule after a range event, and every few seconds."""
        here_m = self.progress.position_m
        time_s = self.fix.time_s
        names = {demand.id for demand in demands}
        changed = range_event or names != self._planned_for
        if changed or (demands and time_s >= self._planned_s + self._strategy.replan_every_s):
            self.order = self._schedule(demands)
            self._planned_s = time_s
            self._planned_for = names
        self.visits = self.order.visits(demands, here_m, time_s)
        if not changed:
            return []
        self._replanned = True
        speeds = [(round(until_m, 1), round(mps, 2)) for until_m, mps in self.order.speeds[:_NOTED_SPEEDS]]
        return [Note("plan", {"order": self.order.nodes, "speeds": speeds, "unserved": self.order.unserved})]

    def steer(self, may_pause: bool) -> list[Command]:
        replanned = self._replanned
        self._replanned = False
        problem = Problem(self.order, self.visits, self.progress.position_m, self._leg_ahead, self.envelope)
        return self._speed.decide(problem, replanned=replanned, may_pause=may_pause and self._pause_works)

    @property
    def _pause_works(self) -> bool:
        """ArduCopter refuses a pause from the start of loiter turns to their end."""
        looping = self.progress.leg.end.command == Item.LOITER_TURNS
        return self.vehicle.can_pause and self._strategy.may_pause and not looping

    @property
    def _ground_mps(self) -> float:
        """Zero when moving backwards, as a copter does after overshooting a hard slowdown."""
        forwards = self.progress.along_mps(self.fix) > 0 or self.vehicle.fixed_wing
        return math.hypot(self.fix.north_mps, self.fix.east_mps) if forwards else 0.0

    @property
    def _leg_ahead(self) -> LegAhead:
        return LegAhead(self.progress.item_end_m - self.progress.position_m, self._drift_mps)

    def _schedule(self, demands: Sequence[Demand]) -> ServiceOrder:
        here_m = self.progress.position_m
        time_s = self.fix.time_s
        limits = self.envelope
        span_m = (here_m, max(self.progress.course.route.length_m, here_m + 1))
        order = schedule(self._settings, limits, self.vehicle.fixed_wing, demands, span_m, time_s)
        if self._strategy.allows_for_ramps and not (self.vehicle.can_pause and self._strategy.may_pause):
            visits = order.visits(demands, here_m, time_s)
            return without_the_unreachable(
                order, demands, visits, self.target, self._leg_ahead, limits.min_mps
            )
        return order
