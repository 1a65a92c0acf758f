"""Measures a flight from the aircraft's true motion, between the route's start and its end."""

from companion.control.route_tracker import Tracker
from hw.autopilot.state import Fix
from sitl.flight.world import World
from sitl.observer import Truth

_ARRIVED_M = 0.5


class Meter:
    """Feed it every sample of the true motion."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._tracker = Tracker(world.mission)
        self._last: Truth | None = None
        legs = self._tracker.route.legs
        self._last_waypoint = max(
            (i for i, leg in enumerate(legs, 1) if leg.length_m or leg.end.hold_s), default=1
        )
        self._hold_left_s = legs[self._last_waypoint - 1].end.hold_s
        self.first_leg_s: float | None = None  # the service counts deadlines from here
        self.start_s: float | None = None
        self.end_s: float | None = None
        self.flown_m = self.energy_j = self.battery_energy_j = 0.0

    def add(self, truth: Truth) -> None:
        last = self._last
        self._last = truth
        if self.end_s is not None or last is None or not truth.armed:
            return
        fix = Fix(truth.time_s, truth.lat, truth.lon, truth.height_m, truth.north_mps, truth.east_mps, 0.0)
        progress = self._tracker.locate(truth.mission_seq, fix, stray_m=float("inf"))
        if progress is None:
            return
        if self.first_leg_s is None and progress.steerable:
            self.first_leg_s = truth.time_s
        from_m, to_m = self._world.span_m
        if self.start_s is None and self.first_leg_s is not None and progress.position_m >= from_m:
            self.start_s = last.time_s
        if self.start_s is None:
            return
        dt_s = truth.time_s - last.time_s
        aircraft = self._world.scenario.aircraft
        airspeed_mps = (truth.airspeed_mps + last.airspeed_mps) / 2
        self.energy_j += aircraft.power.watts(max(airspeed_mps, 1e-3)) * dt_s
        self.battery_energy_j += truth.voltage_v * truth.current_a * dt_s
        self.flown_m = max(self.flown_m, progress.position_m - from_m)
        arrived = progress.position_m >= to_m - _ARRIVED_M and progress.waypoint >= self._last_waypoint
        if arrived:
            self._hold_left_s -= dt_s
        if self._hold_left_s < 0 or (from_m and progress.position_m >= to_m) or truth.mode != "AUTO":
            self.end_s = truth.time_s
