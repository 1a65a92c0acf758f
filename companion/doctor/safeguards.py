"""Judges what stands between a failed or eager service and the aircraft: the watchdog and the speed limit."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from companion.doctor.finding import Check, Finding, shell
from companion.model.aircraft import Aircraft
from companion.service.config import Config
from hw.autopilot.script_install import NEEDS, can_run_watchdog
from hw.autopilot.state import LinkView, Vehicle

_WATCHDOG = Check("watchdog")
_SPEED = Check("speed limit")
_ROUTER = Check("router")
NAMES = ["SCR_ENABLE"]
_ACCEPT = "accept_no_watchdog = true under [control]"
_ROUTER_FILES = ("etc/mavlink-router/main.conf", "etc/mavlink-router/config.d/*.conf")


def check_watchdog(config: Config, view: LinkView, values: Mapping[str, float]) -> Finding:
    if view.vehicle is None:
        return _WATCHDOG.skip("needs a known autopilot")
    if view.watchdog:
        return _WATCHDOG.ok("it is running on the autopilot")
    control = config.file.control
    if control.accept_no_watchdog:
        return _WATCHDOG.ok("it is not running, and accept_no_watchdog accepts that")
    risk = (
        "so if the Pi dies the aircraft stays slow or paused, and the operator's own speed and pause may go "
        "unseen"
    )
    if not can_run_watchdog(view.vehicle.firmware):
        detail = f"{view.vehicle.firmware} cannot run it"
        cure = f"upgrade to {NEEDS}"
    elif "SCR_ENABLE" not in values:
        detail = "this board has no scripting"
        cure = "use one with more than 1 MB of flash"
    else:
        detail = "it is not running"
        command = shell("companion", "watchdog", "--reboot", "--config", config.path)
        cure = f"on the ground, stop the service and run: sudo {command}"
    cure += f"; or accept the risk with {_ACCEPT}"
    if control.advisory:
        return _WATCHDOG.warn(f"{detail}; it is needed once advisory is false", cure)
    # Version 1 had no watchdog, and its configs must still pass.
    verdict = _WATCHDOG.warn if config.file.version == 1 else _WATCHDOG.fail
    return verdict(f"{detail}, {risk}", cure)


def check_speed_limit(config: Config, vehicle: Vehicle | None, aircraft: Aircraft | None) -> Finding:
    if vehicle is None or aircraft is None:
        return _SPEED.skip("needs a known autopilot and the aircraft file")
    name = "AIRSPEED_CRUISE" if vehicle.fixed_wing else "WPNAV_SPEED"
    own = f"the autopilot's own {vehicle.own_speed_mps:g} m/s ({name})"
    max_mps = min(aircraft.max_speed_mps, vehicle.max_speed_mps or aircraft.max_speed_mps)
    if not config.exceeds_autopilot_speed or vehicle.avoids_obstacles or max_mps <= vehicle.own_speed_mps:
        return _SPEED.ok(f"the service keeps to {own}")
    detail = f"the service may fly up to {max_mps:g} m/s, above {own}"
    if config.file.control.exceed_autopilot_speed:
        return _SPEED.ok(f"{detail}, as exceed_autopilot_speed allows")
    return _SPEED.warn(
        f"{detail}, because this config is of version 1",
        "under [control], set exceed_autopilot_speed = false to keep to it, or true if you want this",
    )


def check_router(url: str, view: LinkView, root: Path) -> list[Finding]:
    """Behind mavlink-router only. It gives a command for the autopilot to nobody else, but for a sniffer."""
    paths = [path for pattern in _ROUTER_FILES for path in sorted(root.glob(pattern))]
    if url.startswith("/") or not paths or view.vehicle is None:
        return []
    if view.watchdog:
        return [_ROUTER.ok("the watchdog reports the operator's commands")]
    sniffed = []
    for path in paths:
        with suppress(OSError):
            sniffed += re.findall(
                r"(?im)^\s*SnifferSysid\s*=\s*(\d{1,3})\s*$", path.read_text(errors="replace")
            )
    if sniffed and int(sniffed[-1]) == view.system:
        return [_ROUTER.ok("it shows the service the commands that pass through it")]
    return [
        _ROUTER.warn(
            "mavlink-router hides the operator's speed and pause from the service, which may override them",
            f"install the watchdog; or add SnifferSysid = {view.system} under [General] in "
            "/etc/mavlink-router/main.conf, and restart the router",
        )
    ]
