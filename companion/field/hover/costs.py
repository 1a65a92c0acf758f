"""The times and energies of serving a node from a distance, and of flying between points."""

import math
from typing import Any

import numpy as np

from companion.field.hover.problem import HoverProblem, Point
from companion.model.power import Floats

EVERY = slice(None)
_RAMP_POINTS, _RAMP_WEIGHTS = np.polynomial.legendre.leggauss(8)


class Costs:
    """A problem as arrays. `nodes` is any index into its tasks; `offsets_m2` are squared ground distances."""

    def __init__(self, problem: HoverProblem) -> None:
        self.problem = problem
        rows = [
            (t.x_m, t.y_m, t.bits, t.cycles_per_bit, t.transmit_power_w, t.harvest_efficiency, t.qos_s)
            for t in problem.tasks
        ]
        table = np.array(rows, dtype=float).reshape(-1, 7)
        self.sites_m: Floats = table[:, :2]
        self.bits, per_bit, self.transmit_w, self.efficiency, self.qos_s = table[:, 2:].T
        self.cycles: Floats = self.bits * per_bit
        self.hover_w = problem.aircraft.power.watts(0.0)
        self.cruise_mps = problem.aircraft.best_range_speed_mps
        self.per_hover_s = problem.propulsion_weight * self.hover_w
        self.per_flown_j = problem.propulsion_weight * problem.count_flight
        self.per_cube = problem.payload_weight * problem.capacitance
        # (24): the frequency at which a second saved in the hover is worth what it costs in the CPU.
        self.thrifty_hz: float = min((self.per_hover_s / (2 * self.per_cube)) ** (1 / 3), problem.max_cpu_hz)

    def offsets_m2(self, nodes: Any, points_m: Floats | Point) -> Floats:
        squares: Floats = ((self.sites_m[nodes] - points_m) ** 2).sum(axis=-1)
        return squares

    def gain(self, offsets_m2: Floats) -> Floats:
        gain: Floats = 10 ** (self.problem.gain_at_1m_db / 10) / (offsets_m2 + self.problem.height_m**2)
        return gain

    def stages_s(self, nodes: Any, offsets_m2: Floats) -> tuple[Floats, Floats]:
        """The least charging time (21), and the upload time (10)."""
        problem = self.problem
        gain = self.gain(offsets_m2)
        snr = self.transmit_w[nodes] * gain / 10 ** (problem.noise_dbm / 10 - 3)
        upload_s = self.bits[nodes] * math.log(2) / (problem.bandwidth_hz * np.log1p(snr))
        harvest_w = self.efficiency[nodes] * gain * problem.charge_power_w
        return self.transmit_w[nodes] * upload_s / harvest_w, upload_s

    def quickest_s(self, nodes: Any, offsets_m2: Floats) -> Floats:
        charge_s, upload_s = self.stages_s(nodes, offsets_m2)
        total_s: Floats = charge_s + upload_s + self.cycles[nodes] / self.problem.max_cpu_hz
        return total_s

    def reaches(self, nodes: Any, offsets_m2: Floats) -> Any:
        return self.quickest_s(nodes, offsets_m2) <= self.qos_s[nodes]

    def charging(self, nodes: Any, offsets_m2: Floats, charge_s: Floats) -> Floats:
        """What the objective counts for charging so long."""
        problem = self.problem
        share = 1.0 if problem.charging == "radiated" else self.efficiency[nodes] * self.gain(offsets_m2)
        weighted: Floats = problem.payload_weight * problem.charge_power_w * share * charge_s
        return weighted

    def transfer(self, nodes: Any, offsets_m2: Floats) -> Floats:
        """What the objective counts for charging and uploading, with the hover that they take."""
        charge_s, upload_s = self.stages_s(nodes, offsets_m2)
        return self.charging(nodes, offsets_m2, charge_s) + self.per_hover_s * (charge_s + upload_s)

    def legs(self, lengths_m: Floats) -> tuple[Floats, Floats]:
        """Seconds and joules from rest to rest, at no more than the best-range speed."""
        aircraft = self.problem.aircraft
        accel_mps2 = aircraft.max_accel_mps2 or 1e12
        top_mps = np.minimum(self.cruise_mps, np.sqrt(lengths_m * accel_mps2))
        ramps_s = 2 * top_mps / accel_mps2
        cruise_s = (lengths_m - top_mps * ramps_s / 2) / self.cruise_mps
        speeds_mps = top_mps[..., None] * (_RAMP_POINTS + 1) / 2
        ramp_w = (aircraft.power.watts(speeds_mps) * _RAMP_WEIGHTS).sum(axis=-1) / 2
        return ramps_s + cruise_s, ramp_w * ramps_s + aircraft.power.watts(self.cruise_mps) * cruise_s

    def leg_lengths_m(self, points_m: Floats) -> Floats:
        """From the start, through the points, to the end. Leading axes hold other routes."""
        ends = complex(*self.problem.start_m), complex(*self.problem.end_m)
        lengths_m: Floats = np.abs(np.diff(points_m @ [1, 1j], prepend=ends[0], append=ends[1]))
        return lengths_m

    def flights(self, routes_m: Floats) -> Floats:
        """What the objective counts for flying each route."""
        weighted: Floats = self.per_flown_j * self.legs(self.leg_lengths_m(routes_m))[1].sum(axis=-1)
        return weighted

    def flight(self, points_m: Floats) -> float:
        return float(self.flights(points_m))
