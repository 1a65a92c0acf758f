"""Field scenarios as the edge-computing planners read them. What a file leaves out is the paper's value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, TypeVar

import msgspec
from msgspec import Meta

from companion.errors import InputError
from companion.field.hover import problem as hover
from companion.field.offload import problem as offload
from companion.formats.aircraft import read_aircraft
from companion.formats.field import FieldNodeSection, FieldSection
from companion.formats.nodes import read_node_values
from companion.formats.positions import check_position
from companion.formats.schema import Positive, Section, convert
from companion.formats.sections import Point, ScenarioFile, load_scenario
from companion.model.aircraft import Aircraft
from companion.model.geo import to_local
from companion.model.power import FixedWingPower
from companion.schedule.validate import check_aircraft

MAX_HOVER_NODES = 10_000
MAX_OFFLOAD_NODES = 40
MAX_OFFLOAD_SIZE = 20_000  # nodes × segments
MIN_SEGMENTS = 10
MAX_SEGMENTS = 2000
MAX_REACH_M = 100_000.0  # from the start: the field is taken to be flat

_Amount = Annotated[float, Meta(ge=1e-6, le=1e15)]
_Decibels = Annotated[float, Meta(ge=-250, le=50)]
_Capacitance = Annotated[float, Meta(ge=1e-40, le=1e-15)]
_Share = Annotated[float, Meta(ge=1e-6, le=1)]
_LocalHz = Annotated[float, Meta(ge=0, le=1e15)]
Problem = TypeVar("Problem")


class _Node(FieldNodeSection, frozen=True):
    bits: _Amount | None = None
    cycles_per_bit: _Amount | None = None
    transmit_power_w: _Amount | None = None
    energy_budget_j: _Amount | None = None
    max_cpu_hz: _LocalHz | None = None
    capacitance: _Capacitance | None = None
    harvest_efficiency: _Share | None = None
    qos_s: _Amount | None = None


_TASK_FIELDS = msgspec.structs.fields(_Node)[len(FieldNodeSection.__struct_fields__) :]
_Work = msgspec.defstruct("_Work", [(each.name, each.type, None) for each in _TASK_FIELDS], bases=(Section,))
_WORK_COLUMNS: dict[str, list[str]] = {each.name: [] for each in _TASK_FIELDS}
_WORK_COLUMNS |= {"qos_s": ["qos"], "transmit_power_w": ["transmit"]}  # so that other units are refused
_UNUSED = ("radius_m", "rate_bytes_per_s", "transfer_s", "compute_s", "deadline_s", "priority", "height_m")


class _Server(Section, frozen=True):
    bandwidth_hz: _Amount | None = None
    noise_dbm: _Decibels | None = None
    gain_at_1m_db: _Decibels | None = None
    max_cpu_hz: _Amount | None = None
    capacitance: _Capacitance | None = None


class _Offload(_Server, frozen=True):
    path_loss_exponent: Annotated[float, Meta(ge=1, le=6)] | None = None
    segments: Annotated[int, Meta(ge=MIN_SEGMENTS, le=MAX_SEGMENTS)] | None = None
    max_time_s: Positive | None = None


class _Hover(_Server, frozen=True):
    points_m: Annotated[tuple[Point, ...], Meta(min_length=1, max_length=10_000)] | None = None
    charge_power_w: _Amount | None = None
    payload_weight: _Amount | None = None
    propulsion_weight: _Amount | None = None
    charging: Literal["radiated", "harvested"] | None = None
    count_flight: bool | None = None


class _Scenario(ScenarioFile[_Node], frozen=True):
    field: FieldSection
    node_defaults: _Work = _Work()  # type: ignore[valid-type]  # made at run time
    offload: _Offload = _Offload()
    hover: _Hover = _Hover()


@dataclass(frozen=True)
class EdgeScenario(Generic[Problem]):
    """A planner's problem, with what the command needs to export and judge its plan."""

    problem: Problem
    aircraft: Aircraft
    origin: tuple[float, float] | None  # latitude and longitude of x = y = 0
    notes: Sequence[str]  # what the file says that the planner does not use
    inputs: Sequence[Path]


def read_offload_scenario(
    path: Path, aircraft_file: Path | None = None, segments: int | None = None
) -> EdgeScenario[offload.OffloadProblem]:
    """`aircraft_file` and `segments` take the place of the scenario's."""
    file, found = _read(path, aircraft_file, offload.Task, MAX_OFFLOAD_NODES)
    limits = _fixed_wing(found.aircraft, aircraft_file or path)
    problem = offload.OffloadProblem(**found.problem, **_given(file.offload), **limits)
    problem = replace(problem, segments=segments or problem.segments)
    if len(problem.tasks) * problem.segments > MAX_OFFLOAD_SIZE:
        raise InputError(
            f"{path}: {len(problem.tasks)} nodes × {problem.segments} segments is over the limit of "
            f"{MAX_OFFLOAD_SIZE}; give fewer segments, or split the field"
        )
    notes = list(found.notes)
    if not found.aircraft.min_speed_mps:
        notes.append(f"the aircraft has no min_speed_mps, so {problem.min_speed_mps:.3g} m/s is taken for it")
    return replace(found, problem=problem, notes=notes)


def read_hover_scenario(path: Path, aircraft_file: Path | None = None) -> EdgeScenario[hover.HoverProblem]:
    """`aircraft_file` takes the place of the scenario's."""
    file, found = _read(path, aircraft_file, hover.Task, MAX_HOVER_NODES)
    aircraft = found.aircraft
    if aircraft.fixed_wing:
        raise InputError(
            f"{aircraft_file or path}: this aircraft cannot hover; give a multirotor with min_speed_mps 0, "
            "or plan with `companion offload`"
        )
    try:
        check_aircraft(aircraft)
    except InputError as error:
        raise InputError(f"{aircraft_file or path}: {error}") from None
    for index, point_m in enumerate(file.hover.points_m or ()):
        _check_reach(point_m, file.field, f"{path}: hover.points_m[{index}]")
    return replace(
        found, problem=hover.HoverProblem(**found.problem, **_given(file.hover), aircraft=aircraft)
    )


def _read(
    path: Path, aircraft_file: Path | None, task: Any, most: int
) -> tuple[_Scenario, EdgeScenario[Any]]:
    """The file, and a scenario whose `problem` holds the arguments that both problems take."""
    file = load_scenario(path, _Scenario, "field")
    field = file.field
    nodes = _nodes(file, path)
    if not 0 < len(nodes) <= most:
        cure = "split the field" if nodes else "add some"
        raise InputError(f"{path}: has {len(nodes)} nodes, and this planner takes 1 to {most}; {cure}")
    _check_reach(field.end_m or field.start_m, field, f"{path}: field.end_m")
    if not 0.5 <= (field.height_m or 1) <= 10_000:
        raise InputError(f"{path}: field.height_m is {field.height_m:g}; give 0.5 to 10000")
    names = {each.name for each in fields(task)}
    entries = (_given(file.node_defaults) | _entry(node, field, path) for node in nodes if node.bytes != 0)
    tasks = tuple(task(**{name: entry[name] for name in names & entry.keys()}) for entry in entries)
    arguments = {"tasks": tasks, "start_m": field.start_m, "end_m": field.end_m or field.start_m}
    return file, EdgeScenario(
        arguments | ({"height_m": field.height_m} if field.height_m else {}),
        read_aircraft(aircraft_file) if aircraft_file else file.build_aircraft(path),
        field.lat_lon,
        _notes(file, nodes),
        [*file.inputs(path), aircraft_file or path],
    )


def _nodes(file: _Scenario, path: Path) -> list[_Node]:
    if (section := file.nodes_file) is None:
        return file.listed_nodes(path)
    nodes = []
    for place, values in read_node_values(path.parent / section.file, _WORK_COLUMNS):
        if "priority" in values:
            values["priority"] = round(values["priority"])
        if not values.keys() & {"bits", "bytes"}:
            values["bytes"] = section.bytes
        nodes.append(convert(values, _Node, place))
    return nodes


def _entry(node: _Node, field: FieldSection, path: Path) -> dict[str, Any]:
    place = f"{path}: node {node.id!r}"
    entry = _given(node)
    position = entry.keys() & {"x_m", "y_m", "lat", "lon"}
    if position == {"lat", "lon"}:
        if field.lat_lon is None:
            raise InputError(f'{place} is on the map; give "field" an "origin" with lat and lon')
        check_position(entry["lat"], entry["lon"], place)
        entry["x_m"], entry["y_m"] = to_local(*field.lat_lon, entry["lat"], entry["lon"])
    elif position != {"x_m", "y_m"}:
        raise InputError(f"{place}: give either x_m and y_m, or lat and lon")
    _check_reach((entry["x_m"], entry["y_m"]), field, place)
    if node.bytes is not None:
        if node.bits is not None:
            raise InputError(f"{place}: has both bits and bytes; remove one")
        if node.bytes != int(node.bytes):
            raise InputError(
                f"{place}: bytes is {node.bytes:g}; write a whole number, with no thousands mark"
            )
        entry["bits"] = 8 * node.bytes
    return entry


def _check_reach(point_m: tuple[float, float], field: FieldSection, place: str) -> None:
    if (away_m := math.dist(point_m, field.start_m)) > MAX_REACH_M:
        raise InputError(
            f"{place} lies {away_m / 1000:.0f} km from the start; the limit is {MAX_REACH_M / 1000:g} km, "
            "so check its units, and that latitude comes before longitude"
        )


def _notes(file: _Scenario, nodes: Sequence[_Node]) -> list[str]:
    unused = [name for name in _UNUSED if any(getattr(node, name) for node in nodes)]
    if file.wind.speed_mps:
        unused.append("wind")
    if file.keep_out:
        unused.append("keep_out")
    notes = [f"this planner's model has no place for {', '.join(unused)}"] if unused else []
    if idle := sum(node.bytes == 0 for node in nodes):
        notes.append(f"nodes with 0 bytes have no task, and are passed over: {idle}")
    return notes


def _fixed_wing(aircraft: Aircraft, path: Path) -> dict[str, Any]:
    if not isinstance(aircraft.power, FixedWingPower):
        raise InputError(
            f'{path}: offloading needs the power model "fixed-wing", with c1 and c2; plan a multirotor '
            "with `companion hover`"
        )
    least_mps = aircraft.min_speed_mps or offload.OffloadProblem.min_speed_mps
    accel_mps2 = aircraft.max_accel_mps2 or offload.OffloadProblem.max_accel_mps2
    if aircraft.turn_radius_m and aircraft.min_speed_mps:
        accel_mps2 = min(accel_mps2, least_mps**2 / aircraft.turn_radius_m)
    elif aircraft.turn_radius_m:
        least_mps = math.sqrt(accel_mps2 * aircraft.turn_radius_m)
    if aircraft.max_speed_mps < 1.05 * least_mps:
        raise InputError(
            f"{path}: max_speed_mps must be 5 % or more above the least speed, {least_mps:g} m/s"
        )
    return {
        "power": aircraft.power,
        "min_speed_mps": least_mps,
        "max_speed_mps": aircraft.max_speed_mps,
        "max_accel_mps2": accel_mps2,
    }


def _given(section: Section) -> dict[str, Any]:
    return {name: value for name, value in msgspec.structs.asdict(section).items() if value is not None}
