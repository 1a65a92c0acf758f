"""ArduCopter along a route with nothing to slow for: every leg, corner, climb and wait."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from companion.field.prediction.curves import bend, is_curved
from companion.field.prediction.items import ItemState
from companion.field.prediction.scurve import Blend, Hop, blends, heading, passage
from companion.field.prediction.trace import Trace
from companion.model.aircraft import Aircraft, Wind
from companion.model.autopilot import Autopilot
from companion.model.mission import LANDINGS, TAKEOFFS
from companion.model.route import Leg
from companion.model.vertical import landing, return_height_m, take_off
from hw.mission import WAYPOINTS, Command

# Drag holds a fast aircraft behind its target, which then waits. Measured on ArduCopter 4.6.2: the time lost
# on a leg for each m/s of its top speed above this one.
_LAG_S_PER_MPS = 0.07
_LAG_FROM_MPS = 6.0
_CIRCLE_EXIT_S = 2.0  # it leaves a circle sideways, and brakes before the next leg begins
_RELEASE_S = 3.0  # on the ground in a payload place: sensing the touch, and opening the gripper
_SAME_PLACE_M = 0.01
_ROUNDED_TOWARDS = (*WAYPOINTS, Command.LOITER_TIME, Command.LOITER_UNLIMITED, Command.PAYLOAD_PLACE)


def copter_trace(
    legs: Sequence[Leg], set_mps: Sequence[float], aircraft: Aircraft, states: Mapping[int | None, ItemState]
) -> Trace:
    """`set_mps` is the horizontal speed that is set on each leg."""
    flight = _Flight(aircraft, states)
    index = 0
    while index < len(legs):
        end = index + 1
        if is_curved(legs[index]):
            while end < len(legs) and is_curved(legs[end]) and _flies_on(legs[end - 1], legs[end]):
                end += 1
        flies_on = end < len(legs) and _flies_on(legs[end - 1], legs[end])
        if is_curved(legs[index]):
            flight.add_curve(legs[index:end], set_mps[index:end], flies_on)
        else:
            flight.add_straight(legs[index], set_mps[index], flies_on)
        index = end
    return flight.trace()


def lag_s(blend: Blend) -> float:
    """What the real aircraft takes for a leg beyond its S-curve."""
    return _LAG_S_PER_MPS * max(
        blend.curve.first_mps - _LAG_FROM_MPS, blend.curve.last_mps - _LAG_FROM_MPS, 0.0
    )


def hops_s(hops: Sequence[Hop], pilot: Autopilot) -> float:
    """The time for straight legs, from rest to rest."""
    return sum(passage(blend).t_s[-1] + lag_s(blend) for blend in blends(hops, pilot))


def _flies_on(leg: Leg, following: Leg) -> bool:
    """Whether it passes from one leg to the next without stopping (ModeAuto::set_next_wp)."""
    if leg.end.passing:
        return is_curved(leg)
    rounds = leg.end.command in WAYPOINTS and following.end.command in _ROUNDED_TOWARDS
    return rounds and not leg.end.hold_s and leg.end.above_terrain == following.end.above_terrain


class _Flight:
    """Gathers straight legs until the aircraft stops or a curve begins, since their S-curves overlap."""

    def __init__(self, aircraft: Aircraft, states: Mapping[int | None, ItemState]) -> None:
        self._aircraft = aircraft
        self._states = states
        self._accel_mps2 = aircraft.accel_mps2
        self._parts: list[Trace] = []
        self._hops: list[Hop] = []
        self._entry_mps = 0.0  # of the first of the hops

    def trace(self) -> Trace:
        self._fly_hops(exit_mps=0.0)
        return Trace.joined(self._parts)

    def add_straight(self, leg: Leg, set_mps: float, flies_on: bool) -> None:
        command = leg.end.command
        rise_m = leg.end.height_m - leg.start.height_m
        if command in TAKEOFFS and leg.start.command in LANDINGS:
            self._touch_down(leg.start.height_m, leg.end.height_m)
        elif command == Command.RETURN_TO_LAUNCH:
            self._add_hop(
                leg, 0.0, return_height_m(self._aircraft, leg.end.height_m) - leg.end.height_m, set_mps
            )
            self._add_hop(leg, leg.length_m, 0.0, set_mps)
        elif command == Command.LOITER_TO_ALT:
            self._add_hop(leg, leg.length_m, 0.0, set_mps)
            self._add_hop(leg, 0.0, rise_m, set_mps)
        else:
            self._add_hop(leg, leg.length_m, rise_m, set_mps, stops=not flies_on)
        if not flies_on:
            self._wait(leg.end.hold_s)
        if command == Command.PAYLOAD_PLACE:
            depth_m = min(self._state(leg).max_descent_m or math.inf, abs(leg.end.height_m))
            self._wait(depth_m / self._aircraft.autopilot.landing_mps, -depth_m)
            self._wait(_RELEASE_S)
            self._add_hop(leg, 0.0, depth_m, set_mps)

    def add_curve(self, legs: Sequence[Leg], set_mps: Sequence[float], flies_on: bool) -> None:
        circles = legs[0].end.command == Command.LOITER_TURNS
        entry_mps = math.inf if self._hops and not self._hops[-1].stops else 0.0
        exit_mps = math.inf if flies_on or circles else 0.0
        pilot = self._state(legs[0]).autopilot
        curve = bend(legs, set_mps, self._accel_mps2, pilot, (entry_mps, exit_mps))
        self._fly_hops(curve.entry_mps)
        self._parts.append(curve.trace)
        if flies_on:
            self._entry_mps = curve.exit_mps
        else:
            self._wait(_CIRCLE_EXIT_S if circles else legs[-1].end.hold_s)

    def _state(self, leg: Leg) -> ItemState:
        return self._states.get(leg.end.seq) or ItemState(self._aircraft.autopilot)

    def _add_hop(self, leg: Leg, length_m: float, rise_m: float, set_mps: float, stops: bool = True) -> None:
        along_m = math.hypot(length_m, rise_m)
        if along_m >= _SAME_PLACE_M:
            direction = heading(
                leg.course_deg, length_m, rise_m, self._accel_mps2, self._state(leg).autopilot
            )
            self._hops.append(Hop(along_m, direction, set_mps, stops))
        elif self._hops:  # a repeated waypoint has no curve to overlap with
            self._hops[-1] = self._hops[-1]._replace(stops=True)

    def _touch_down(self, from_m: float, to_m: float) -> None:
        """A landing and a take-off in mid-mission."""
        self._wait(landing(self._aircraft, from_m, Wind(), on_rotors=True).duration_s, -from_m)
        self._wait(take_off(self._aircraft, to_m, Wind(), on_rotors=True).duration_s, to_m)

    def _wait(self, duration_s: float, rise_m: float = 0.0) -> None:
        self._fly_hops(exit_mps=0.0)
        if duration_s:
            self._parts.append(Trace.still(duration_s, rise_m))

    def _fly_hops(self, exit_mps: float) -> None:
        hops = self._hops
        flown = blends(hops, self._aircraft.autopilot, self._entry_mps, exit_mps) if hops else ()
        for hop, blend in zip(hops, flown, strict=True):
            t_s, position_m = passage(blend)
            # The overlaps cut each corner. Stretched to the leg's ends, positions stay those of the route.
            shares = np.diff(position_m) / max(position_m[-1] - position_m[0], 1e-12)
            level_m = hop.length_m * math.hypot(hop.heading.east, hop.heading.north)
            part = Trace(np.diff(t_s), shares * level_m, shares * hop.length_m * hop.heading.up)
            self._parts.append(part.retimed(part.duration_s * (1 + lag_s(blend) / t_s[-1])))
        self._hops = []
        self._entry_mps = 0.0
