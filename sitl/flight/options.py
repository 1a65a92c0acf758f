"""How a scenario is flown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sitl.sleepers import Sleep
from sitl.terrain import Terrain, level_ground


@dataclass(frozen=True)
class FlightOptions:
    """The autopilot, the radio and the service's settings. `docs/sitl.md` explains each."""

    ardupilot: Path | None = None  # None: the built-in autopilot
    speedup: float = 50.0
    parameters: Mapping[str, float] = field(default_factory=dict)  # the autopilot's
    config: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # tables of the service's config
    loss: float = 0.0
    delay_s: float = 0.0
    duplicate: float = 0.0
    reorder: float = 0.0
    rate_share: float = 1.0  # true rate over claimed rate
    preload: bool = False
    mosquitto: bool = False
    sensor: str = "autopilot"
    seed: int = 0
    queue_s: float = 0.3
    range_share: float = 1.0  # true range over claimed range
    associate_s: float = 0.0
    fade_every_s: float = math.inf
    fade_s: float = 2.0
    trace: Path | None = None  # a measured link, as CSV
    remember: Path | None = None  # an earlier flight's folder
    real_tcp: bool = False  # in real time; call `fly` within `sitl.network.namespaces.on_the_aircraft`
    watchdog: bool = True  # on real ArduPilot that is new enough for it
    scripts: Sequence[Path] = ()  # other Lua scripts
    quadplane: bool = False  # also where the mission has no VTOL item
    terrain: Terrain = level_ground
    sleep: Sleep | None = None  # None: nodes are always on
