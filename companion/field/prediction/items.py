"""What a mission's items say about its cost beyond its route, and which of them cannot be priced."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from companion.model.autopilot import Autopilot
from companion.model.mission import JUMPS, MOVES, TERRAIN_FRAMES, in_flown_order
from companion.model.route import Route
from hw.mission import Command, MissionItem

_CLIMB_RATE = 2.0  # the types of a speed item
_DESCENT_RATE = 3.0
_VTOL_TRANSITION = 3000  # MAV_CMD_DO_VTOL_TRANSITION
_TO_ROTORS = 3.0  # its MAV_VTOL_STATE_MC
_LAST_NAVIGATION_COMMAND = 95  # MAV_CMD_NAV_LAST
_SCRIPTED_NAVIGATION = (42702, 42703)  # MAV_CMD_NAV_SCRIPT_TIME and MAV_CMD_NAV_ATTITUDE_TIME
_REGION_OF_INTEREST = 80  # numbered as navigation, but it only points the camera
_MAX_NAMED = 5


@dataclass(frozen=True)
class ItemState:
    """What is in force while the aircraft flies to one item."""

    autopilot: Autopilot  # with the mission's own rates of climb and descent
    on_rotors: bool = False  # a QuadPlane that was told to leave the wing
    max_descent_m: float = 0.0  # of a payload place; 0 is no limit


def item_states(items: Sequence[MissionItem], autopilot: Autopilot) -> dict[int | None, ItemState]:
    """By sequence number. An item that a jump repeats has the state of its last pass."""
    states: dict[int | None, ItemState] = {}
    state = ItemState(autopilot)
    for item in in_flown_order(items) if items else ():
        kind, rate_mps = item.params[:2]
        if item.command == Command.DO_CHANGE_SPEED and kind == _CLIMB_RATE and rate_mps > 0:
            state = replace(state, autopilot=replace(state.autopilot, climb_mps=rate_mps))
        elif item.command == Command.DO_CHANGE_SPEED and kind == _DESCENT_RATE and rate_mps > 0:
            state = replace(state, autopilot=replace(state.autopilot, descent_mps=rate_mps))
        elif item.command == _VTOL_TRANSITION:
            state = replace(state, on_rotors=kind == _TO_ROTORS)
        elif item.command == Command.PAYLOAD_PLACE:
            states[item.seq] = replace(state, max_descent_m=max(item.params[0], 0.0))
        elif item.command in MOVES:
            states[item.seq] = state
    return states


def unpriced_items(items: Sequence[MissionItem], route: Route) -> list[str]:
    """One phrase for each kind of item whose time or energy the mission does not tell."""
    end = route.waypoints[-1]
    landed = end.command in (Command.RETURN_TO_LAUNCH, Command.LAND, Command.VTOL_LAND)
    flown = list(in_flown_order(items)) if items else []
    if landed:
        last = max((index for index, item in enumerate(flown) if item.seq == end.seq), default=len(flown))
        flown = flown[: last + 1]
    found: dict[str, list[int]] = {}
    for item in [*flown, *(item for item in items if item.command in JUMPS)]:
        for kind in _unknown_costs(item):
            found.setdefault(kind, []).append(item.seq)
    return [f"{kind} ({_named(numbers)})" for kind, numbers in found.items()]


def _unknown_costs(item: MissionItem) -> Iterator[str]:
    navigates = 0 < item.command <= _LAST_NAVIGATION_COMMAND or item.command in _SCRIPTED_NAVIGATION
    if item.command == Command.LOITER_UNLIMITED:
        yield "a loiter without end"
    elif item.command == Command.DELAY and item.params[0] < 0:
        yield "a wait for a time of day"
    elif item.command in JUMPS and item.params[1] < 0:
        yield "an endless jump, past its first repeat"
    elif navigates and item.command not in (*MOVES, Command.DELAY, _REGION_OF_INTEREST):
        yield f"navigation command {item.command}"
    if item.command in MOVES and item.frame in TERRAIN_FRAMES:
        yield "the climbs of following the terrain"


def _named(numbers: Sequence[int]) -> str:
    unique = sorted(set(numbers))
    more = f" and {len(unique) - _MAX_NAMED} more" if len(unique) > _MAX_NAMED else ""
    return f"{'items' if len(unique) > 1 else 'item'} {', '.join(map(str, unique[:_MAX_NAMED]))}{more}"
