"""Keeps the energy to finish the mission, with a reserve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

from companion.model import vertical
from companion.model.aircraft import Aircraft, Wind
from companion.model.battery import RESTING_CHARGE_ERROR, resting_charge
from companion.model.route import Leg, Route
from hw.autopilot.state import Fix, Pack, Vehicle
from hw.mission import Command

_TRUSTED_J = 2000.0  # of modelled energy, before the real drain is compared with it
_RESTING_SHARE = 0.15  # of the power to fly: below this, a pack's voltage tells its charge
_DEFAULT_CAPACITY_MAH = 3300.0  # ArduPilot's BATT_CAPACITY, which many never set
_SUM_TOLERANCE = 0.03  # a monitor this near the sum of two or more others only adds them up
_SAME_KIND_SHARE = 0.75  # an empty pack has more of a full one's voltage than this
_J_PER_WH = 3600.0


@dataclass(frozen=True)
class NodeCost:
    """The energy that waiting for a node would take."""

    node: str
    priority: int
    energy_j: float


class Gauge:
    """The charge left in all monitored packs together. Where two readings disagree, it believes the worse.

    The autopilot's percentage counts from a full pack at boot, of the size that BATT_CAPACITY says. So we
    also count for ourselves, from the charge that the resting voltage showed at arming.
    """

    def __init__(self, aircraft: Aircraft) -> None:
        self._aircraft = aircraft
        self._first: Fix | None = None  # with a battery reading
        self._resting_charge: float | None = None
        self._last_s = 0.0
        self._drawn_j = 0.0
        self._measured_j = 0.0
        self._modelled_j = 0.0

    def count(self, fix: Fix) -> None:
        """Every position of the flight, in any mode."""
        packs = _packs(fix)
        if not packs:
            return
        power_w = _power_w(packs)
        if self._first is None or self._first.battery_left is None:
            self._first = fix
            self._resting_charge = self._charge_at_rest(fix, packs)
        else:
            self._drawn_j += power_w * (fix.time_s - self._last_s)
        self._last_s = fix.time_s

    def compare(self, fix: Fix, airspeed_mps: float, dt_s: float) -> None:
        """A step of flight along the route, which the power curve should explain."""
        aircraft = self._aircraft
        if fix.voltage_v is not None and fix.current_a is not None:
            self._measured_j += _power_w(_packs(fix)) * dt_s
            self._modelled_j += aircraft.power.watts(max(airspeed_mps, aircraft.min_speed_mps)) * dt_s
            self._modelled_j += max(fix.climb_mps, 0.0) * vertical.climb_j_per_m(aircraft) * dt_s

    @property
    def drain_ratio(self) -> float:
        """The real drain over the power curve's, if that is above 1."""
        return max(self._measured_j / self._modelled_j, 1.0) if self._modelled_j > _TRUSTED_J else 1.0

    def spare_j(self, fix: Fix, vehicle: Vehicle, mission_j: float) -> float | None:
        """What is left after the rest of the mission and the reserve; None without a battery gauge."""
        packs = _packs(fix)
        first = self._first
        if first is None or first.battery_left is None or fix.battery_left is None or not packs:
            return None
        pack_wh = (vehicle.battery_capacity_mah or 0.0) / 1000 * packs[0].voltage_v
        capacity_wh = self._aircraft.battery_wh or pack_wh * len(packs)
        if not capacity_wh:
            return None
        reported = min((pack.left for pack in packs if pack.left is not None), default=fix.battery_left)
        start = first.battery_left
        if self._aircraft.battery_wh and vehicle.battery_capacity_mah == _DEFAULT_CAPACITY_MAH and start > 0:
            # The percentage is of the wrong size of pack, but still says what had been drawn.
            start = 1 - (1 - start) * pack_wh * len(packs) / capacity_wh
            reported = 1.0
        if self._resting_charge is not None and self._resting_charge < start - RESTING_CHARGE_ERROR:
            start = self._resting_charge
        charge = min(reported, start - self._drawn_j / (capacity_wh * _J_PER_WH))
        usable_j = (charge - self._aircraft.reserve_fraction) * capacity_wh * _J_PER_WH
        return usable_j - mission_j * self.drain_ratio

    def _charge_at_rest(self, fix: Fix, packs: Sequence[Pack]) -> float | None:
        """Of the first pack and any of its kind. None under load, as after a restart in the air."""
        aircraft = self._aircraft
        flying_w = aircraft.power.watts(aircraft.best_range_speed_mps)
        if fix.current_a is None or _power_w(packs) > _RESTING_SHARE * flying_w:
            return None
        charges = [
            resting_charge(pack.voltage_v, aircraft.battery_cells, aircraft.battery_chemistry)
            for pack in packs
        ]
        return min((charge for charge in charges if charge is not None), default=None)


def _packs(fix: Fix) -> list[Pack]:
    """The packs that fly the aircraft: not a monitor that sums others, nor one of a much lower voltage."""
    if fix.voltage_v is None:
        return []
    packs = [Pack(fix.voltage_v, fix.current_a or 0.0, fix.battery_left), *fix.other_packs]
    top_v = max(pack.voltage_v for pack in packs)
    packs = [pack for pack in packs if pack.voltage_v > _SAME_KIND_SHARE * top_v]
    largest = max(packs, key=lambda pack: pack.current_a)
    others_a = sum(pack.current_a for pack in packs) - largest.current_a
    if len(packs) > 2 and abs(largest.current_a - others_a) <= _SUM_TOLERANCE * others_a:
        packs.remove(largest)
    return packs


def _power_w(packs: Sequence[Pack]) -> float:
    return sum(pack.voltage_v * pack.current_a for pack in packs)


@lru_cache(maxsize=2)
def extras_ahead_j(aircraft: Aircraft, wind: Wind, route: Route) -> list[float]:
    """For each leg, the energy from its start to the mission's end, beyond that of cruising its length."""
    extras_j = [_extra_j(aircraft, wind, leg) for leg in reversed(route.legs)]
    return [*accumulate(extras_j)][::-1]


def _extra_j(aircraft: Aircraft, wind: Wind, leg: Leg) -> float:
    """Climbs, waits, the return and the landing. A descent earns nothing."""
    end = leg.end
    on_rotors = not aircraft.fixed_wing or end.command == Command.VTOL_LAND
    if end.command == Command.RETURN_TO_LAUNCH:
        speed_mps = aircraft.best_range_speed_mps
        cruising_j = leg.length_m * aircraft.power.watts(speed_mps) / speed_mps
        home = vertical.home_and_down(aircraft, leg.length_m, leg.course_deg, end.height_m, wind)
        return max(home.energy_j - cruising_j, 0.0)
    if end.command in (Command.LAND, Command.VTOL_LAND):
        return vertical.landing(aircraft, end.height_m, wind, on_rotors).energy_j
    holding_w = aircraft.power.watts(aircraft.min_speed_mps)
    rise_m = max(end.height_m - leg.start.height_m, 0.0)
    climbing_s = 0.0 if aircraft.fixed_wing else rise_m / aircraft.autopilot.climb_mps
    slowed_s = max(climbing_s - leg.length_m / aircraft.best_range_speed_mps, 0.0)
    return rise_m * vertical.climb_j_per_m(aircraft) + (end.hold_s + slowed_s) * holding_w


def unaffordable(costs: Sequence[NodeCost], spare_j: float) -> list[str]:
    """The nodes to give up: lowest priority first, and among equals the dearest."""
    dropped = []
    for cost in sorted(costs, key=lambda cost: (-cost.priority, cost.energy_j, cost.node)):
        if cost.energy_j <= spare_j:
            spare_j -= cost.energy_j
        else:
            dropped.append(cost.node)
    return dropped
