"""The calls that make a plan: on the ground for a whole scenario, and on board for what is left."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from companion.errors import InputError
from companion.model.aircraft import Aircraft
from companion.model.node import Node, Stretch, joined
from companion.model.plan import Plan, Unserved
from companion.model.scenario import Scenario
from companion.schedule import baselines as baselines
from companion.schedule.core.candidate import Candidate, evaluate, to_plan
from companion.schedule.core.line import Line, scenario_line, straight_line
from companion.schedule.core.profile import conform, stepped
from companion.schedule.core.windows import windows_of
from companion.schedule.links.discs import at_best_rate, at_sure_rate
from companion.schedule.links.geometry import Link, Rates, has_rate_tables
from companion.schedule.links.planner import plan_with_rates, usable_links
from companion.schedule.offline.planner import plan_offline
from companion.schedule.online.planner import plan_online
from companion.schedule.validate import check_node, check_number, check_scenario
from companion.schedule.verify import faults

_PRINTED: dict[str, baselines.Algorithm] = {
    "lbc": baselines.looking_before_crossing,
    "lbc-common-start": baselines.special_case(baselines.looking_before_crossing, "lbc", "start_m"),
    "lbc-common-end": baselines.special_case(baselines.looking_before_crossing, "lbc", "end_m"),
    "lbc-online": baselines.looking_before_crossing,  # on the nodes known so far
    "offspeeding": baselines.offspeeding,
    "eess-l": baselines.special_case(baselines.offspeeding, "offspeeding", "start_m"),
    "eess-u": baselines.special_case(baselines.offspeeding, "offspeeding", "end_m"),
    "eds": baselines.eds,
    "lds": baselines.lds,
    "alg": baselines.alg,
    "stop-and-hover": baselines.stop_and_hover,
    "constant-speed": baselines.constant_speed,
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
    links: list[Link] = []
    if has_rate_tables(scenario):
        links, too_weak = usable_links(scenario, line, nodes)
        unserved += too_weak
    varying = any(link.table for link in links)
    if algorithm in _PRINTED:
        printed = _PRINTED[algorithm]
        if algorithm == "lbc-online":
            printed = partial(baselines.lbc_online, lead_m=scenario.beacon_lead_m)
        discs = _without(nodes, unserved)
        if varying and algorithm == "stop-and-hover":
            discs = at_best_rate(Rates(links))
        elif varying:
            warnings.append(f"{algorithm} knows one rate a node: it uses the least in a part of each range")
            discs = at_sure_rate(Rates(links), line.aircraft)
        candidate = _printed(printed, line, discs)
    elif varying:
        candidate = plan_with_rates(line, links)
    else:
        candidate = plan_offline(line, _without(nodes, unserved))
    result = to_plan(candidate, scenario.nodes, unserved, warnings)
    if fault := next(faults(line, nodes, result, links), None):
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
    warnings = []
    max_mps = _STRONGEST_WIND * aircraft.max_speed_mps
    if not abs(tailwind_mps) <= max_mps:
        assumed_mps = math.copysign(max_mps, tailwind_mps) if math.isfinite(tailwind_mps) else 0.0
        warnings.append(
            f"cannot plan for a tailwind of {tailwind_mps:.1f} m/s; assumed {assumed_mps:.1f} m/s"
        )
        tailwind_mps = assumed_mps
    instant = replace(aircraft, max_accel_mps2=None)
    line = straight_line(instant, position_m, max(end_m, position_m), time_s, tailwind_mps)
    sound, unsound = _sound(nodes)
    ahead, unserved = _within_reach(sound, line)
    candidate = plan_online(line, ahead) if policy == "default" else _printed(_PRINTED[policy], line, ahead)
    return to_plan(candidate, nodes, unsound + unserved, warnings)


def _check_choice(kind: str, name: str, names: Sequence[str]) -> None:
    if name not in names:
        raise InputError(f"unknown {kind} {name!r}; choose one of {', '.join(names)}")


def _without(nodes: list[Node], unserved: Sequence[Unserved]) -> list[Node]:
    names = {miss.node for miss in unserved}
    return [node for node in nodes if node.id not in names] if names else nodes


def _sound(nodes: Sequence[Node]) -> tuple[list[Node], list[Unserved]]:
    sound = []
    unsound = []
    for node in {node.id: node for node in nodes}.values():  # the latest report of an id stands
        try:
            check_node(node)
            sound.append(node)
        except InputError as error:
            unsound.append(Unserved(node.id, str(error)))
    return sound, unsound


def _within_reach(nodes: Sequence[Node], line: Line) -> tuple[list[Node], list[Unserved]]:
    """The nodes that want something, with their stretches cut to the line."""
    start_m = line.start_m
    end_m = line.end_m
    reached = []
    unserved = []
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
    parts = [
        (max(from_m, start_m), min(to_m, end_m))
        for from_m, to_m in stretches
        if from_m <= end_m and to_m >= start_m
    ]
    return joined(parts, _TOUCHING_M)


def _printed(algorithm: baselines.Algorithm, line: Line, nodes: Sequence[Node]) -> Candidate:
    """The papers know one range a node, so each node gets its longest."""
    nodes = [replace(node, stretches=(max(node.stretches, key=lambda s: s[1] - s[0]),)) for node in nodes]
    windows = windows_of(nodes)
    windows = windows.take(np.lexsort((windows.start_m, windows.end_m)))
    profile = stepped(line, conform(line, algorithm(line, windows)), mix=False)
    return evaluate(line, profile, nodes, windows, windows.end_m)
