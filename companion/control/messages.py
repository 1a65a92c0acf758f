"""What goes into the controller, and what comes out."""

from dataclasses import dataclass, field
from typing import Any

from companion.model.node import NodeReport
from hw.autopilot.state import AutopilotEvent, Outcome


@dataclass(frozen=True)
class SetSpeed:
    """Ground speed for a copter, and airspeed for a fixed wing."""

    speed_mps: float


@dataclass(frozen=True)
class RestoreSpeed:
    """Undoes our setpoint."""

    speed_mps: float | None  # the mission's own speed; None for the autopilot's


@dataclass(frozen=True)
class SetPause:
    """Stops a copter on its leg, or lets it go on."""

    paused: bool


@dataclass(frozen=True)
class Grant:
    """Gives the channel to one node, or to none."""

    node: str | None


@dataclass(frozen=True)
class Say:
    """A warning for the ground station."""

    text: str


@dataclass(frozen=True)
class Note:
    """Something for the flight record."""

    kind: str
    details: dict[str, Any] = field(default_factory=dict)


Command = SetSpeed | RestoreSpeed | SetPause
Action = Command | Grant | Say | Note


@dataclass(frozen=True)
class Answer:
    """What became of a command."""

    pause: bool | None  # None for a speed command
    outcome: Outcome


@dataclass(frozen=True)
class Silence:
    """No position for this long, by the local clock."""

    duration_s: float


@dataclass(frozen=True)
class Receiver:
    """Whether data can be taken at all: the broker is up and the store has room."""

    ready: bool


@dataclass(frozen=True)
class Expected:
    """A node from a file or an earlier flight, not yet heard."""

    report: NodeReport
    trust: float = 1.0  # in the report's table of rates, from 0 to 1


@dataclass(frozen=True)
class Waking:
    """A sleeping node has answered the control radio, and cannot send until it has started and joined."""

    node_id: str
    ready_in_s: float  # from the latest position


@dataclass(frozen=True)
class PausePlace:
    """A pause of ours stops the aircraft within this circle."""

    lat: float
    lon: float
    radius_m: float


@dataclass(frozen=True)
class Memory:
    """What must outlive the process, so that its successor can undo it or carry on."""

    setpoint_mps: float | None = None  # our override, if one is in force
    paused: bool = False
    own_speed_mps: float | None = None  # the mission's speed on this leg
    route_start_s: float | None = None
    waypoint: int = 0  # which pass of a mission with jumps
    mission_seq: int | None = None  # of that leg
    operator_limit_mps: float | None = None
    pause_place: PausePlace | None = None
    delay_s: float = 0.0  # that nodes have cost this flight

    @property
    def in_force(self) -> bool:
        return self.setpoint_mps is not None or self.paused


@dataclass(frozen=True)
class Stop:
    """The service is going down."""


Event = AutopilotEvent | NodeReport | Expected | Waking | Answer | Silence | Receiver | Memory | Stop
