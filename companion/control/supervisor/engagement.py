"""Whether the service may command the autopilot. Standing back always wins."""

from dataclasses import dataclass
from enum import StrEnum

GRACE_S = 1.5  # for the autopilot to take its own action on a failsafe
RETURNING = "returning to launch"


class State(StrEnum):
    """What may be sent."""

    STANDBY = "standby"  # no command of any kind
    HANDING_BACK = "handing back"  # only to undo our own speed and pause
    ENGAGED = "engaged"


@dataclass(frozen=True)
class Situation:
    """Everything that the state depends on. The defaults are a service that has just started."""

    advisory: bool = False
    link_up: bool = False
    armed: bool = False
    auto: bool = False  # a mode in which our speed and pause may be in force
    other_mode: bool = False  # and that is AUTO_RTL, or a mode that we do not know
    returning: bool = False  # on the mission's own return-to-launch item
    item_unknown: bool = False  # no mission read yet, and not the leg remembered: it may be that item
    operator_paused: bool = False
    failsafe: bool = False
    position_fresh: bool = False
    mission_known: bool = False
    on_waypoint_leg: bool = False  # one that we can follow, outside any landing sequence
    bound_tripped: bool = False
    stopping: bool = False


def decide(now: Situation, troubled_s: float) -> tuple[State, str]:
    """The state, and why it is not ENGAGED. `troubled_s` is how long `trouble` has had something to say."""
    for barred, reason in (
        (not now.link_up, "no link to the autopilot"),
        (not now.armed, "not armed"),
        (not now.auto, "not in AUTO"),
        (now.returning, RETURNING),
        (now.advisory, "advisory mode"),
        (now.item_unknown, "the mission is not known"),
    ):
        if barred:
            return State.STANDBY, reason
    if now.stopping and (now.mission_known or troubled_s >= GRACE_S):
        return State.HANDING_BACK, "the service is stopping"
    if now.operator_paused:
        return State.STANDBY, "paused by the operator"
    if reason := trouble(now):
        # The autopilot gets time to act on it. If it stays in AUTO, it must not be left slow.
        return State.HANDING_BACK if troubled_s >= GRACE_S else State.STANDBY, reason
    for handed_back, reason in (
        (now.other_mode, "not in AUTO"),
        (not now.on_waypoint_leg, "not on a waypoint leg"),
        (now.bound_tripped, "it held the aircraft too long or too often"),
    ):
        if handed_back:
            return State.HANDING_BACK, reason
    return State.ENGAGED, ""


def trouble(now: Situation) -> str:
    if now.failsafe:
        return "failsafe"
    if not now.position_fresh:
        return "position is stale"
    return "" if now.mission_known else "the mission is not known"
