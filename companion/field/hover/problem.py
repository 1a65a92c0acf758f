"""What the hover planner is given, and what it decides. Defaults are the paper's, where it has one."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from companion.model.aircraft import Aircraft
from companion.model.plan import Unserved
from companion.model.power import PolynomialPower

Point = tuple[float, float]
PAPER_AIRCRAFT = Aircraft(PolynomialPower((59.2,)), max_speed_mps=5.0, max_accel_mps2=2.5)


@dataclass(frozen=True)
class Task:
    """A node is charged, spends that charge on uploading its bits, and has them computed."""

    id: str
    x_m: float
    y_m: float
    bits: float = 400e3
    cycles_per_bit: float = 1000.0
    transmit_power_w: float = 0.2
    harvest_efficiency: float = 0.8
    qos_s: float = 30.0  # from the start of its charging to the end of its computing


@dataclass(frozen=True)
class HoverProblem:
    """The tasks, the aircraft and the radio. Without `points_m` the planner chooses where to hover."""

    tasks: tuple[Task, ...]
    points_m: tuple[Point, ...] | None = None  # None: the planner chooses them
    start_m: Point = (0.0, 0.0)
    end_m: Point = (0.0, 0.0)
    aircraft: Aircraft = PAPER_AIRCRAFT
    height_m: float = 5.0
    bandwidth_hz: float = 10e6
    noise_dbm: float = -60.0
    gain_at_1m_db: float = -30.0
    charge_power_w: float = 100.0
    max_cpu_hz: float = 0.5e9
    capacitance: float = 1e-26
    payload_weight: float = 1.0  # of charging and computing: the paper's φ
    propulsion_weight: float = 1.0  # of hovering and flying: the paper's ϕ
    charging: Literal["radiated", "harvested"] = "radiated"  # which of the two the objective counts
    count_flight: bool = True  # the paper leaves the flight between points out of its objective


class Service(NamedTuple):
    """Times count from the arrival at the hover point. The upload follows the charging at once."""

    node: str
    charge_start_s: float
    upload_start_s: float
    upload_end_s: float
    compute_start_s: float
    compute_end_s: float
    cpu_hz: float


class Stop(NamedTuple):
    """One hover, with the nodes that are served from it."""

    point_m: Point
    arrive_s: float  # from the start of the flight
    hover_s: float
    services: tuple[Service, ...]


class Energy(NamedTuple):
    """Where the energy of a plan goes."""

    hovering_j: float
    flying_j: float
    radiated_j: float
    computing_j: float
    harvested_j: float  # the part of what is radiated that the nodes keep

    @property
    def battery_j(self) -> float:
        return self.hovering_j + self.flying_j + self.radiated_j + self.computing_j


@dataclass(frozen=True)
class HoverPlan:
    """The stops in flying order, their energy, and the nodes that are left out."""

    stops: tuple[Stop, ...]  # in the order flown
    duration_s: float
    energy: Energy
    objective_j: float
    unserved: tuple[Unserved, ...] = ()

    @property
    def hover_s(self) -> float:
        return sum(stop.hover_s for stop in self.stops)
