"""What the service and `hw/watchdog.lua` tell each other. The script has the same names."""

from dataclasses import dataclass

from hw.autopilot.wire import Message, mavlink

RENEW_EVERY_S = 0.5  # the script waits for four seconds
LEASE = "UAVC_LEASE"  # a DEBUG_VECT, which ArduPilot hands to scripts and otherwise ignores
# NAMED_VALUE_FLOATs from the script.
ANNOUNCEMENT = "UAVC_WD"  # once a second; the value is the script's version
OPERATORS_SPEED = "UAVC_SPEED"
OPERATORS_PAUSE = "UAVC_PAUSE"  # 1 for a pause, 0 for a resume


@dataclass(frozen=True)
class Lease:
    """What the watchdog is to undo, should the service fall silent."""

    owes_speed: bool
    owes_resume: bool
    own_speed_mps: float | None  # the mission's or the operator's; None for the autopilot's

    def message(self) -> Message:
        values = (float(self.owes_speed), float(self.owes_resume), self.own_speed_mps or 0.0)
        return mavlink.MAVLink_debug_vect_message(LEASE.encode(), 0, *values)
