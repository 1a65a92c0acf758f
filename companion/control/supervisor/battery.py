"""Keeps the energy to finish the route, with a reserve."""

from collections.abc import Sequence
from dataclasses import dataclass

from companion.model.aircraft import Aircraft
from hw.autopilot.state import Fix, Vehicle

_TRUSTED_J = 2000.0


@dataclass(frozen=True)
class NodeCost:
    node: str
    priority: int
    energy_j: float


class Gauge:
    """Compares the battery's real drain with the power curve, and believes the worse."""

    def __init__(self, aircraft: Aircraft) -> None:
        self._aircraft = aircraft
        self._measured_j = self._modelled_j = 0.0

    def add(self, fix: Fix, airspeed_mps: float, dt_s: float) -> None:
        if fix.voltage_v is not None and fix.current_a is not None:
            self._measured_j += fix.voltage_v * fix.current_a * dt_s
            self._modelled_j += (
                self._aircraft.power.watts(max(airspeed_mps, self._aircraft.min_speed_mps)) * dt_s
            )

    @property
    def drain_ratio(self) -> float:
        return max(self._measured_j / self._modelled_j, 1.0) if self._modelled_j > _TRUSTED_J else 1.0

    def spare_j(self, fix: Fix, vehicle: Vehicle, route_j: float) -> float | None:
        """What is left after the rest of the route and the reserve; None without a battery gauge."""
        capacity_wh = self._aircraft.battery_wh
        if capacity_wh is None and vehicle.battery_capacity_mah and fix.voltage_v:
            capacity_wh = vehicle.battery_capacity_mah / 1000 * fix.voltage_v
        if capacity_wh is None or fix.battery_left is None:
            return None
        return (
            fix.battery_left - self._aircraft.reserve_fraction
        ) * capacity_wh * 3600 - route_j * self.drain_ratio


def unaffordable(costs: Sequence[NodeCost], spare_j: float) -> list[str]:
    """The nodes to give up: lowest priority first, and among equals the dearest."""
    dropped = []
    for cost in sorted(costs, key=lambda cost: (-cost.priority, cost.energy_j, cost.node)):
        if cost.energy_j <= spare_j:
            spare_j -= cost.energy_j
        else:
            dropped.append(cost.node)
    return dropped
