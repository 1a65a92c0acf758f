"""Judges the link to the autopilot, and the mission on it. No I/O."""

from collections.abc import Sequence

from companion.doctor.finding import Check, Finding
from companion.errors import InputError
from companion.model.mission import Dialect, flown_route
from companion.model.node import NodeReport
from companion.model.reach import why_unreached
from hw.autopilot.state import LinkView
from hw.mission import WAYPOINTS

HEARTBEAT = Check("heartbeat")
_FIRMWARE = Check("firmware")
_RATES = Check("message rates")
_POSITION = Check("position")
_MISSION = Check("mission")
_WAIT_LONGER = "let it finish starting, or give a longer --timeout"


def check_heartbeat(view: LinkView, url: str, baud: int) -> Finding:
    if view.hears_vehicle:
        return HEARTBEAT.ok(f"system {view.system} on {url}")
    if view.is_open and view.only_noise:
        serial = f"set the autopilot's SERIALn_PROTOCOL to 2 and its SERIALn_BAUD to match {baud} baud"
        return HEARTBEAT.fail(
            f"bytes arrive on {url}, but none is MAVLink",
            serial if url.startswith("/") else "check that this is the autopilot's address",
        )
    return HEARTBEAT.fail_with(view.reason or f"{url} does not answer", f"check the address; {_WAIT_LONGER}")


def check_firmware(view: LinkView) -> Finding:
    if not view.hears_vehicle:
        return _FIRMWARE.skip("needs a heartbeat")
    if (vehicle := view.vehicle) is None:
        return _FIRMWARE.fail_with(view.reason, _WAIT_LONGER)
    if not (vehicle.fixed_wing or vehicle.can_pause or vehicle.avoids_obstacles):
        return _FIRMWARE.warn(
            f"{vehicle.firmware} cannot pause, so a node heard late may be missed", "upgrade to 4.2 or later"
        )
    return _FIRMWARE.ok(vehicle.firmware)


def check_rates(view: LinkView) -> Finding:
    cure = (
        "raise the baud rate to 115200 or more at both ends, and lower the port's stream rates (SRn_*, or "
        "MAVn_* from 4.7); if MAVProxy shares the port, tell it: set streamrate -1"
    )
    if not view.rates_hz:
        return _RATES.fail("the messages asked for have not come", f"{cure}; or give a longer --timeout")
    if view.slow_hz:
        slow = (f"{name} {view.rates_hz[name]:.1f} of {hz:g} Hz" for name, hz in view.slow_hz.items())
        return _RATES.fail(f"too slow: {', '.join(slow)}", cure)
    return _RATES.ok(f"all as asked; position at {view.rates_hz['GLOBAL_POSITION_INT']:.0f} Hz")


def check_position(view: LinkView) -> Finding:
    if view.has_position:
        return _POSITION.ok("the autopilot has one")
    return _POSITION.warn("the autopilot has none yet", "take it outdoors, and wait for a GPS fix")


def check_mission(view: LinkView, expected: Sequence[NodeReport]) -> Finding:
    if view.mission is None:
        return _MISSION.fail_with(
            view.mission_problem or "the mission could not be read",
            "let any upload finish; a long mission needs a longer --timeout",
        )
    if len(view.mission) < 2:
        return _MISSION.warn("there is none on the autopilot", "upload one from your ground station")
    try:
        route = flown_route(
            view.mission, Dialect(fixed_wing=view.vehicle.fixed_wing if view.vehicle else None)
        )
    except InputError as error:
        return _MISSION.fail_with(error, "upload another")
    if not any(leg.length_m and leg.end.command in WAYPOINTS for leg in route.legs):
        return _MISSION.fail("it has no leg to a waypoint, where alone the service acts", "add a waypoint")
    detail = f"{len(view.mission)} items, {route.length_m:.0f} m"
    if missed := [node for node in expected if not route.stretches(node.site)]:
        return _MISSION.warn(
            f"{detail}; it passes out of range of {len(missed)} of {len(expected)} preloaded nodes",
            f"{missed[0].id}: {why_unreached(route, missed[0].site)}",
        )
    return _MISSION.ok(detail)


def skipped_without_vehicle() -> list[Finding]:
    return [check.skip("needs a known autopilot") for check in (_RATES, _POSITION, _MISSION)]
