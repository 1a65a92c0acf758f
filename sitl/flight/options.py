"""How a scenario is flown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class FlightOptions:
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
