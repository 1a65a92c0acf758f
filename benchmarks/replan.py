"""An onboard replan with 50 known nodes, each with a rate by distance: python -m benchmarks.replan

The controller is given a steady pass over a dense field, and every position is made a range event.
Times are CPU times. The baseline is the same field as discs, planned by the scheduler alone.
"""

import random
import time
from dataclasses import replace

import numpy as np

from benchmarks.scenarios import HEXACOPTER
from companion.control.controller import Controller
from companion.control.messages import Expected, Receiver
from companion.control.settings import ControlSettings
from companion.model.geo import from_local
from companion.model.mission import flyable_mission
from companion.model.node import NodeReport, Site
from companion.model.rate_table import RateTable
from companion.model.reach import node_on_route
from companion.model.route import Route, Waypoint
from companion.schedule import replan
from hw.autopilot.state import Fix, LinkState, Mission, Status, Vehicle

HOME = (47.0, 8.0)
NODES = 50
STEPS = 600
SPEED_MPS = 2.0
TARGET_MS = 10


def known_nodes() -> list[NodeReport]:
    draw = random.Random(1).uniform
    reports = []
    for number in range(NODES):
        scale = draw(0.8, 1.2)
        table = RateTable(((30 * scale, 20_000), (45 * scale, 12_000), (60 * scale, 4000), (80 * scale, 0)))
        site = Site(*from_local(*HOME, draw(-20, 20), draw(120, 360)), table.claimed_radius_m)
        reports.append(NodeReport(f"n{number}", site, round(draw(20e3, 200e3)), 20_000, rate_table=table))
    return reports


def cpu_ms(call, *arguments) -> float:
    began_s = time.process_time()
    call(*arguments)
    return 1e3 * (time.process_time() - began_s)


def main() -> None:
    route = Route([Waypoint(*HOME, 30.0), Waypoint(*from_local(*HOME, 0, 1000), 30.0)])
    reports = known_nodes()
    # No node ever sends here, so none may be given up for its silence.
    controller = Controller(ControlSettings(HEXACOPTER, advisory=True, silence_s=600))
    vehicle = Vehicle("ArduCopter 4.6.2", False, 10, 0.1, None, 2.5, 1.0, True)
    flying = [vehicle, Mission(tuple(flyable_mission(route))), Receiver(True), LinkState(True)]
    for event in [*map(Expected, reports), *flying, Status(True, "AUTO", False, 2, False)]:
        controller.handle(event)
    planner = controller.planner
    discs = [node_on_route(route, replace(report, rate_table=None)) for report in reports]
    aircraft = replace(HEXACOPTER, max_accel_mps2=None)
    times_ms = {"The scheduler alone, on discs": [], "A replan": [], "The MPC's search after it": []}
    for step in range(STEPS):
        time_s = step / 10
        north_m = 20 + SPEED_MPS * time_s
        fix = Fix(time_s, *from_local(*HOME, 0, north_m), 30.0, SPEED_MPS, 0.0, 0.0)
        baseline_ms = cpu_ms(replan, aircraft, discs, north_m, route.length_m, time_s)
        replan_ms = cpu_ms(_replan, controller, fix)
        search_ms = cpu_ms(planner.guidance.steer, True)
        for column, value_ms in zip(times_ms.values(), (baseline_ms, replan_ms, search_ms), strict=True):
            column.append(value_ms)
    print(f"{len(planner.guidance.order.entries)} nodes in the last order; the target is {TARGET_MS} ms")
    print("| Step | Median, ms | 99th percentile, ms |\n| --- | --- | --- |")
    for name, values_ms in times_ms.items():
        print(f"| {name} | {np.median(values_ms):.1f} | {np.percentile(values_ms, 99):.1f} |")


def _replan(controller: Controller, fix: Fix) -> None:
    """From a position to new visits: the nodes' windows, their demands, and the schedule."""
    planner = controller.planner
    plan = planner.plan
    planner.plan = lambda time_s, start_s, range_event: plan(time_s, start_s, True)
    controller.handle(fix)
    del planner.plan


if __name__ == "__main__":
    main()
