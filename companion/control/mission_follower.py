"""The mission on the autopilot, the aircraft's place in it, and the speed that others ask for there."""

import math
from dataclasses import replace

from companion.control.messages import Memory, Note
from companion.control.route_tracker import Progress, Tracker
from companion.errors import InputError
from companion.model.mission import MOVES, Dialect, speed_of
from companion.model.route import Waypoint
from hw.autopilot.state import Fix, Mission, Vehicle
from hw.mission import Command, MissionItem

_COPTER_STRAY_M = 5.0  # further than this from its leg, the aircraft is flying another line
_PLANE_STRAY_M = 30.0


class MissionFollower:
    """Owns the tracker. The last mission is kept while it is in doubt: it still says which item is an RTL."""

    def __init__(self, exceed_autopilot_speed: bool) -> None:
        self._exceed_autopilot_speed = exceed_autopilot_speed
        self.tracker: Tracker | None = None
        self.progress: Progress | None = None
        self.known = False
        self.route_start_s: float | None = None
        self.waypoint = 0  # the end of the last item flown, or 0 before any
        self.seq: int | None = None  # that item
        self.operator_limit_mps: float | None = None
        self._items: tuple[MissionItem, ...] = ()
        self._mission_mps: float | None = None  # the mission's speed on that item
        self._lost_seq: int | None = None  # an item on which the aircraft could not be placed

    def inherit(self, memory: Memory) -> None:
        self.route_start_s = memory.route_start_s
        self.waypoint = memory.waypoint
        self.seq = memory.mission_seq
        self.operator_limit_mps = memory.operator_limit_mps
        self._mission_mps = memory.own_speed_mps

    @property
    def own_speed_mps(self) -> float | None:
        """The speed that the operator or the mission asked for, if either has."""
        return self.operator_limit_mps or self._mission_mps

    def limit_mps(self, vehicle: Vehicle) -> float:
        """No setpoint may be higher. Near terrain or obstacles, the autopilot's speed is a safety margin."""
        asked_mps = [speed for speed in (self.operator_limit_mps, self._mission_mps) if speed]
        if asked_mps:
            return min(asked_mps)
        cautious = vehicle.avoids_obstacles or (self.tracker is not None and self.tracker.follows_terrain)
        return math.inf if self._exceed_autopilot_speed and not cautious else vehicle.own_speed_mps

    def is_return(self, seq: int | None) -> bool:
        return (
            seq is not None
            and 0 < seq < len(self._items)
            and self._items[seq].command == Command.RETURN_TO_LAUNCH
        )

    def is_unknown(self, seq: int | None) -> bool:
        return not self._items and (seq or 0) != self.seq

    def may_steer(self, seq: int | None) -> bool:
        return self.tracker is not None and seq != self._lost_seq and self.tracker.may_steer(seq)

    @property
    def speed_may_change(self) -> bool:
        """A speed item on this leg waits for a condition, so it may not have acted yet."""
        return self.tracker is not None and self._point.speed_may_change

    def is_replaced_by(self, mission: Mission) -> bool:
        """Item 0 is home, which changes at arming."""
        return bool(self.tracker and mission.items and mission.items[1:] != self.tracker.items[1:])

    def take_mission(self, mission: Mission, vehicle: Vehicle | None) -> list[Note]:
        """Returns a note if the route has changed."""
        self.known = bool(mission.items)
        if self.is_replaced_by(mission):
            self.waypoint = 0
        self._items = mission.items or self._items
        return self.take_vehicle(vehicle) if mission.items else []

    def take_vehicle(self, vehicle: Vehicle | None) -> list[Note]:
        """The same items are another route to another firmware."""
        dialect = _dialect(vehicle)
        tracker = self.tracker
        if not self._items or (tracker and (tracker.items, tracker.dialect) == (self._items, dialect)):
            return []
        self.progress = None
        try:
            self.tracker = Tracker(self._items, self.waypoint, dialect)
        except InputError as error:
            self.known = False
            return [Note("mission", {"error": str(error)})]
        return [
            Note("mission", {"items": len(self._items), "length_m": round(self.tracker.route.length_m, 1)})
        ]

    def take_operators_speed(self, speed_mps: float | None) -> None:
        self.operator_limit_mps = speed_mps

    def turn_to(self, seq: int | None) -> bool:
        """Follows the autopilot to an item. Returns whether a speed item was obeyed on the way there."""
        if self.tracker is None or not seq:
            return False
        is_new = seq != self.seq
        self.seq = seq
        if self.tracker.turn_to(seq):
            obeyed = self.waypoint > 0 and self.tracker.sets_speed_since(self.waypoint)
            self.waypoint = self.tracker.waypoint
            self._mission_mps = self._point.speed_limit_mps
        else:  # a jump off the route: only the items just before its target can have run
            item = self._speed_item_before(seq) if is_new else None
            obeyed = item is not None
            self._mission_mps = speed_of(item) if item else self._mission_mps
        if obeyed:
            self.operator_limit_mps = None
        return obeyed

    def locate(self, fix: Fix, vehicle: Vehicle) -> Progress | None:
        """Places the aircraft on the present item. Returns the place only if we may steer there."""
        if self.tracker is None:
            return None
        progress = self.tracker.locate(
            self.seq, fix, _PLANE_STRAY_M if vehicle.fixed_wing else _COPTER_STRAY_M
        )
        self._lost_seq = None if progress else self.seq
        self.progress = progress and replace(progress, limit_mps=self.limit_mps(vehicle))
        if not (self.progress and self.progress.steerable):
            return None
        if self.route_start_s is None or self.route_start_s > fix.time_s:  # or left by an earlier boot
            self.route_start_s = fix.time_s
        return self.progress

    @property
    def _point(self) -> Waypoint:
        assert self.tracker is not None
        return self.tracker.route.waypoints[self.tracker.waypoint]

    def _speed_item_before(self, seq: int) -> MissionItem | None:
        assert self.tracker is not None
        for item in reversed(self._items[1:seq]):
            if item.command in MOVES:
                break
            if self.tracker.dialect.obeys(item):
                return item
        return None


def _dialect(vehicle: Vehicle | None) -> Dialect:
    if vehicle is None:
        return Dialect()
    return Dialect(vehicle.fixed_wing, (vehicle.min_speed_mps, vehicle.max_speed_mps or math.inf))
