"""What a simulated flight achieved, judged by the store's bytes and the true motion."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from companion.control.controller import Controller
from companion.control.messages import SetPause, SetSpeed
from companion.control.outcome import node_outcomes
from companion.errors import InputError
from companion.field.prediction import Style, predict
from companion.formats.record import Record
from companion.model.mission import flown_route
from companion.model.scenario import Scenario
from companion.schedule import plan
from sitl.flight.stage import Stage
from sitl.flight.world import World
from sitl.network.radio import NetworkRadio
from sitl.nodes import check_store
from sitl.sleepers import Awake


@dataclass(frozen=True)
class FlightResult:
    """`docs/sitl.md` explains each field."""

    autopilot: str
    nodes_total: int
    nodes_complete: int
    bytes_total: int
    bytes_stored: int
    energy_j: float
    ideal_energy_j: float | None
    stop_and_hover_energy_j: float | None  # predicted, with the autopilot's ramps and corners
    battery_energy_j: float
    duration_s: float
    speed_commands: int
    pauses: int
    unserved: list[dict[str, str]]
    jobs: list[dict[str, Any]]
    flight: str
    bytes_sent: dict[str, int] | None = None  # by each node, headers included; only over real TCP
    awake: Awake | None = None  # for sleeping nodes


def judge(world: World, stage: Stage, controller: Controller, flight: Path) -> FlightResult:
    meter = stage.meter
    scenario = world.scenario
    whole = check_store(stage.config.store_path, stage.nodes)
    outcomes = {outcome.id: outcome for outcome in node_outcomes(controller, ended=True)}
    reasons = {name: outcome.reason for name, outcome in outcomes.items()} | dict(scenario.unreached)
    unserved = {name: reasons.get(name) or "it was never heard" for name, done in whole.items() if not done}
    jobs = []
    for node, report in zip(stage.nodes, world.reports, strict=True):
        at_s = node.result_s if report.compute_s else node.acknowledged_s
        done_s = None if at_s is None else at_s - (meter.start_s or 0.0)
        if report.compute_s or report.deadline_s is not None:
            jobs.append({"node": node.id, "done_s": done_s, "deadline_s": report.deadline_s})
        if report.compute_s and report.bytes_waiting and done_s is None:
            unserved.setdefault(node.id, "its data is stored, but its result did not reach it")
        elif done_s is not None and report.deadline_s is not None and done_s > report.deadline_s:
            unserved.setdefault(node.id, f"its data is stored, but {done_s - report.deadline_s:.1f} s late")
    commands = [entry.message for entry in Record(flight) if not entry.is_input]
    return FlightResult(
        autopilot=stage.aircraft.name,
        nodes_total=len(whole),
        nodes_complete=sum(whole.values()),
        bytes_total=sum(report.bytes_waiting for report in world.reports),
        bytes_stored=sum(outcome.bytes_stored for outcome in outcomes.values()),
        energy_j=meter.energy_j,
        ideal_energy_j=_ideal_j(scenario),
        stop_and_hover_energy_j=None if stage.aircraft.fixed_wing else _stop_and_hover_j(world),
        battery_energy_j=meter.battery_energy_j,
        duration_s=(meter.end_s or controller.time_s) - (meter.start_s or 0.0),
        speed_commands=sum(isinstance(command, SetSpeed) for command in commands),
        pauses=commands.count(SetPause(True)),
        unserved=[{"node": name, "reason": reason} for name, reason in unserved.items()],
        jobs=jobs,
        flight=str(flight),
        bytes_sent=stage.radio.sent_bytes if isinstance(stage.radio, NetworkRadio) else None,
        awake=stage.sleepers.awake() if stage.sleepers else None,
    )


def _stop_and_hover_j(world: World) -> float:
    scenario = replace(world.scenario, route=flown_route(world.mission), mission=world.mission)
    return predict(scenario, None, Style.STOP_AND_HOVER).route.energy_j


def _ideal_j(scenario: Scenario) -> float | None:
    try:
        return plan(
            replace(scenario, aircraft=replace(scenario.aircraft, max_accel_mps2=None)), "ideal"
        ).energy_j
    except InputError:
        return None
