"""A mission that flies a schedule with no companion aboard."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from companion.field.unaided.steps import Step
from companion.model.aircraft import Aircraft
from companion.model.mission import (
    JUMPS,
    MOVES,
    TAKEOFFS,
    TERRAIN_FRAMES,
    in_flown_order,
    numbered,
    sets_horizontal_speed,
    speed_item,
)
from companion.model.route import Leg, Route
from companion.model.vertical import return_speed_mps
from hw.mission import Command, Frame, MissionItem

_AT_THE_WAYPOINT_M = 0.06
_SAME_SPEED = 0.98


def with_speeds(
    items: Sequence[MissionItem], route: Route, planned: Sequence[Step], aircraft: Aircraft
) -> list[MissionItem]:
    """`route` is that of the items, which may go on beyond the last step.

    Their jumps are written out and their horizontal speeds replaced; every other item is kept.
    """
    steps = deque(planned)
    writer = _Writer(items[0], route, aircraft)
    legs = deque(leg for leg in route.legs if leg.end.command in MOVES and not leg.end.passing)
    for item in in_flown_order(items):
        if item.command in MOVES and legs:
            leg = legs.popleft()
            own = []
            while steps and steps[0].end_m <= leg.end_m + _AT_THE_WAYPOINT_M and item.command not in TAKEOFFS:
                own.append(steps.popleft())
            writer.add_leg(item, leg, own)
        elif not legs or not sets_horizontal_speed(item):
            writer.items += [] if item.command in JUMPS else [item]
    return numbered(writer.items)


class _Writer:
    """Collects the items, with a speed item wherever the speed changes."""

    def __init__(self, home: MissionItem, route: Route, aircraft: Aircraft) -> None:
        self.items = [home]
        self._route = route
        self._fixed_wing = aircraft.fixed_wing
        self._return_mps = return_speed_mps(aircraft)
        self._speed_mps: float | None = None

    def add_leg(self, item: MissionItem, leg: Leg, steps: Sequence[Step]) -> None:
        for step in steps:
            if round(step.speed_mps, 2) != self._speed_mps:
                self._speed_mps = round(step.speed_mps, 2)
                self.items.append(speed_item(self._speed_mps, airspeed=self._fixed_wing))
            at_the_end = step.end_m >= leg.end_m - _AT_THE_WAYPOINT_M
            # Return-to-launch flies at a speed and height of its own, so a planned leg home is spelled out.
            slows = len(steps) > 1 or step.speed_mps < _SAME_SPEED * self._return_mps
            homing = item.command == Command.RETURN_TO_LAUNCH and step is steps[-1] and slows
            if at_the_end and item.command == Command.WAYPOINT and not self._fixed_wing:
                item = replace(item, params=(item.params[0] + math.ceil(step.hold_s), *item.params[1:]))
            elif step.hold_s or not at_the_end or homing:
                self.items.append(self._waypoint(item, step))
        self.items.append(item)
        if item.command in TAKEOFFS:
            self._speed_mps = None  # a take-off may put the autopilot's own speed back

    def _waypoint(self, item: MissionItem, step: Step) -> MissionItem:
        point = self._route.point_at(step.end_m)
        follows_terrain = item.frame in TERRAIN_FRAMES
        command = Command.LOITER_TIME if self._fixed_wing and step.hold_s else Command.WAYPOINT
        waypoint = MissionItem(0, command, lat=point.lat, lon=point.lon, altitude_m=point.height_m)
        frame = Frame.ABOVE_TERRAIN if follows_terrain else Frame.ABOVE_HOME
        return replace(waypoint, frame=frame, params=(float(math.ceil(step.hold_s)), 0.0, 0.0, 0.0))
