"""What the offloading planner is given, and what it decides. Defaults are the paper's."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from companion.model.power import FixedWingPower, Floats

GRAVITY_MPS2 = 9.8
Objective = Literal["energy", "time"]


@dataclass(frozen=True)
class Task:
    """A node's work. Any part of it may be computed on the node, and the rest on the aircraft."""

    id: str
    x_m: float
    y_m: float
    bits: float = 100e6
    cycles_per_bit: float = 1000.0
    transmit_power_w: float = 0.1
    energy_budget_j: float = 1.0
    max_cpu_hz: float = 0.3e9
    capacitance: float = 1e-28  # a CPU draws capacitance × frequency³ watts


@dataclass(frozen=True)
class OffloadProblem:
    """The tasks, the aircraft with its computer, and the radio."""

    tasks: tuple[Task, ...]
    start_m: tuple[float, float] = (-500.0, -500.0)
    end_m: tuple[float, float] = (500.0, -500.0)
    power: FixedWingPower = FixedWingPower(9.26e-4, 2250.0)  # noqa: RUF009  it is frozen
    min_speed_mps: float = 3.0
    max_speed_mps: float = 50.0
    max_accel_mps2: float = 5.0
    height_m: float = 100.0
    bandwidth_hz: float = 1e6
    noise_dbm: float = -110.0
    gain_at_1m_db: float = -60.0
    path_loss_exponent: float = 2.0
    max_cpu_hz: float = 3e9
    capacitance: float = 1e-28
    segments: int = 200
    max_time_s: float | None = None
    equal_shares: bool = False  # a baseline: no node may use more than its share of any segment

    def column(self, name: str) -> Floats:
        """One field of every task."""
        return np.array([getattr(task, name) for task in self.tasks], dtype=float)

    @property
    def sites_m(self) -> Floats:
        return np.column_stack([self.column("x_m"), self.column("y_m")])

    @property
    def min_power_speed_mps(self) -> float:
        return self.power.min_power_speed_mps(self.min_speed_mps, self.max_speed_mps)


@dataclass(frozen=True, eq=False)
class Solution:
    """N segments of constant acceleration, for K nodes. In a segment the nodes send in turn."""

    durations_s: Floats  # N
    positions_m: Floats  # N + 1 by 2
    velocities_mps: Floats  # N + 1 by 2
    offload_s: Floats  # K by N
    aircraft_hz: Floats  # K by N
    local_hz: Floats  # K: a steady frequency costs a node least

    @property
    def duration_s(self) -> float:
        return float(self.durations_s.sum())

    @property
    def times_s(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.durations_s)])

    @property
    def speeds_mps(self) -> Floats:
        return np.asarray(np.hypot(*self.velocities_mps.T))

    @property
    def accelerations_mps2(self) -> Floats:
        return np.diff(self.velocities_mps, axis=0) / self.durations_s[:, None]

    def state_at(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities."""
        starts_s = self.times_s[:-1]
        index = np.maximum(np.searchsorted(starts_s, times_s, side="right") - 1, 0)
        since_s = (times_s - starts_s[index])[:, None]
        before = self.velocities_mps[index]
        now = before + self.accelerations_mps2[index] * since_s
        return self.positions_m[index] + (before + now) / 2 * since_s, now
