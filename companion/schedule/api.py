"""The calls that make a plan: on the ground for a whole scenario, and on board for what is left."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from companion.errors import InputError
from companion.model.aircraft import Aircraft
from companion.model.node import Node, Stretch
from companion.model.plan import Plan, Unserved
from companion.model.scenario import Scenario
from companion.schedule import papers
from companion.schedule.default import best_flight
from companion.schedule.flight import Flight, judged, to_plan
from companion.schedule.hasty import hasty_flight
from companion.schedule.line import Line, scenario_line, straight_line
from companion.schedule.motion import conform, stepped
from companion.schedule.validate import check_node, check_number, check_scenario
from companion.schedule.verify import faults
from companion.schedule.windows import windows_of

_PRINTED: dict[str, papers.Algorithm] = {
    "lbc": papers.looking_before_crossing,
    "lbc-common-start": papers.special_case(papers.looking_before_crossing, "lbc", "start_m"),
    "lbc-common-end": papers.special_case(papers.looking_before_crossing, "lbc", "end_m"),
    "lbc-online": papers.looking_before_crossing,  # on the nodes known so far
    "offspeeding": papers.offspeeding,
    "eess-l": papers.special_case(papers.offspeeding, "offspeeding", "start_m"),
    "eess-u": papers.special_case(papers.offspeeding, "offspeeding", "end_m"),
    "eds": papers.eds,
    "lds": papers.lds,
    "alg": papers.alg,
    "stop-and-hover": papers.stop_and_hover,
    "constant-speed": papers.constant_speed,
}
ALGORITHMS = ("default", "ideal", *_PRINTED)
POLICIES = ("default", "lbc-online", "eds")
_TOUCHING_M = 1e-4
_STRONGEST_WIND = 0.95  # of the greatest airspeed


def plan(scenario: Scenario, algorithm: str = "default") -> Plan:
    """The schedule for a whole route. Raises InputError for a scenario that cannot be planned."""
    _check_choice("algorithm", algorithm, ALGORITHMS)
    check_scenario(scenario)
    warnings = []
    if algorithm != "default" and scenario.aircraft.max_accel_mps2:
        warnings.append(f"{algorithm} changes speed at once: it ignores max_accel_mps2")
        scenario = replace(scenario, aircraft=replace(scenario.aircraft, max_accel_mps2=None))
    line = scenario_line(scenario)
    nodes, unserved = _within_reach(scenario.nodes, line)
    if algorithm == "lbc-online":
        flight = _printed(partial(papers.lbc_online, lead_m=scenario.beacon_lead_m), line, nodes)
    elif algorithm in _PRINTED:
        flight = _printed(_PRINTED[algorithm], line, nodes)
    else:
        flight = best_flight(line, nodes)
    result = to_plan(flight, scenario.nodes, unserved, warnings)
    if fault := next(faults(line, nodes, result), None):
        raise InputError(
            f"the plan failed its final check ({fault}); look for lengths or times of extreme size in the "
            "scenario, and report it if there are none"
        )
    return result


def replan(
    aircraft: Aircraft,
    nodes: Sequence[Node],
    position_m: float,
    end_m: float,
    time_s: float,
    policy: str = "default",
    tailwind_mps: float = 0.0,
) -> Plan:
    """The schedule from here to `end_m`, with instant speed changes. Positions and times stay absolute.

    `transfer_s` and `compute_s` are what is left. A node that makes no sense is unserved, not an error.
    """
    _check_choice("policy", policy, POLICIES)
    for name, value in (("position_m", position_m), ("end_m", end_m), ("time_s", time_s)):
        check_number(name, value, -math.inf, math.inf)
    warnings, most_mps = [], _STRONGEST_WIND * aircraft.max_speed_mps
    if not abs(tailwind_mps) <= most_mps:
        assumed_mps = math.copysign(most_mps, tailwind_mps) if math.isfinite(tailwind_mps) else 0.0
        warnings.append(
            f"cannot plan for a tailwind of {tailwind_mps:.1f} m/s; assumed {assumed_mps:.1f} m/s"
        )
        tailwind_mps = assumed_mps
    instant = replace(aircraft, max_accel_mps2=None)
    line = straight_line(instant, position_m, max(end_m, position_m), time_s, tailwind_mps)
    sound, unsound = _sound(nodes)
    ahead, unserved = _within_reach(sound, line)
    flight = hasty_flight(line, ahead) if policy == "default" else _printed(_PRINTED[policy], line, ahead)
    return to_plan(flight, nodes, unsound + unserved, warnings)


def _check_choice(kind: str, name: str, names: Sequence[str]) -> None:
    if name not in names:
        raise InputError(f"unknown {kind} {name!r}; choose one of {', '.join(names)}")


def _sound(nodes: Sequence[Node]) -> tuple[list[Node], list[Unserved]]:
    sound, unsound = [], []
    for node in {node.id: node for node in nodes}.values():  # the latest report of an id stands
        try:
            check_node(node)
            sound.append(node)
        except InputError as error:
            unsound.append(Unserved(node.id, str(error)))
    return sound, unsound


def _within_reach(nodes: Sequence[Node], line: Line) -> tuple[list[Node], list[Unserved]]:
    """The nodes that want something, with their stretches cut to the line."""
    start_m, end_m = line.start_m, line.end_m
    reached, unserved = [], []
    for node in nodes:
        if node.transfer_s == 0 and node.compute_s == 0:
            continue
        stretches = node.stretches
        if len(stretches) != 1 or stretches[0][0] < start_m or stretches[0][1] > end_m:
            stretches = _cut(stretches, start_m, end_m)
        if node.transfer_s == 0:  # its job is already running
            stretches = stretches[:1]
        if stretches:
            reached.append(node if stretches is node.stretches else replace(node, stretches=stretches))
        elif node.stretches and node.stretches[-1][1] < start_m:
            unserved.append(Unserved(node.id, "its range lies behind the aircraft"))
        else:
            unserved.append(Unserved(node.id, "the route never comes within its range"))
    return reached, unserved


def _cut(stretches: Sequence[Stretch], start_m: float, end_m: float) -> tuple[Stretch, ...]:
    """The parts on the line, with those that touch made one."""
    parts: list[Stretch] = []
    for from_m, to_m in stretches:
        if from_m <= end_m and to_m >= start_m:
            touches = parts and from_m - parts[-1][1] <= _TOUCHING_M
            parts.append((parts.pop()[0] if touches else max(from_m, start_m), min(to_m, end_m)))
    return tuple(parts)


def _printed(algorithm: papers.Algorithm, line: Line, nodes: Sequence[Node]) -> Flight:
    """The papers know one range a node, so each node gets its longest."""
    nodes = [replace(node, stretches=(max(node.stretches, key=lambda s: s[1] - s[0]),)) for node in nodes]
    rows = windows_of(nodes)
    rows = rows.take(np.lexsort((rows.start_m, rows.end_m)))
    motion = stepped(line, conform(line, algorithm(line, rows)), mix=False)
    return judged(line, motion, nodes, rows, rows.end_m)
