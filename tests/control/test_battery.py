"""The charge that the battery rule counts on."""

from dataclasses import replace

import pytest

from benchmarks.scenarios import HEXACOPTER
from companion.control.supervisor.battery import Gauge, extras_ahead_j
from companion.model.aircraft import Wind
from hw.autopilot.state import Fix, Pack, Vehicle
from hw.mission import Command
from tests.control.bench import Bench
from tests.control.test_safety import on_mission

AIRCRAFT = replace(HEXACOPTER, battery_wh=148.0)  # 4S, 10 Ah


def spare_wh(fixes, capacity_mah=10_000):
    gauge = Gauge(AIRCRAFT)
    for fix in fixes:
        gauge.count(fix)
    vehicle = Vehicle("ArduCopter 4.6.2", False, 10, 0.1, None, 2.5, 1, True, capacity_mah)
    return gauge.spare_j(fixes[-1], vehicle, 0.0) / 3600


def reading(time_s, voltage_v, current_a, left, *others):
    return Fix(time_s, 47, 8, 0, 0, 0, 0, None, voltage_v, current_a, left, others)


def test_a_half_used_pack_is_known_by_its_resting_voltage():
    assert spare_wh([reading(0, 16.8, 0.5, 1.0)]) == pytest.approx(118.4)
    assert spare_wh([reading(0, 15.36, 0.5, 1.0)]) == pytest.approx(44.4)


def test_a_voltage_under_load_is_not_taken_for_the_charge():
    assert spare_wh([reading(0, 15.0, 25, 0.9)]) == pytest.approx(103.6)


def test_a_capacity_left_at_its_default_does_not_drop_nodes_early():
    flight = [reading(0, 16.8, 0.5, 1.0), reading(450, 16.0, 25, 0.05)]
    assert spare_wh(flight, capacity_mah=3300) == pytest.approx(118.4 - 50)


@pytest.mark.parametrize(
    ("first_a", "others", "drawn_wh"),
    [
        (10, [Pack(16, 15, 0.9)], 40),  # in parallel
        (25, [Pack(16, 10, 0.9), Pack(16, 15, 0.9)], 40),  # the first adds the others up
        (25, [Pack(5, 2, 0.1)], 40),  # a payload's own battery
        (10, [Pack(16, 15, 0.5)], 74),  # the emptier pack ends the flight
    ],
)
def test_every_monitored_pack_counts_once(first_a, others, drawn_wh):
    flight = [reading(0, 16.8, 0.5, 1.0), reading(360, 16, first_a, 0.9, *others)]
    assert spare_wh(flight) == pytest.approx(118.4 - drawn_wh)


def test_the_rest_of_the_mission_is_priced_as_the_simulator_flies_it():
    scenario = on_mission(300, (Command.DELAY, 60), 500, (Command.RETURN_TO_LAUNCH,))
    bench = Bench(scenario, advisory=True)
    plant = bench.fly(lambda: bench.position_m > 1).plant
    flown_j = 0.0
    while plant.armed:
        plant.step(0.1)
        flown_j += 0.1 * plant.voltage_v * plant.current_a
    speed_mps = HEXACOPTER.best_range_speed_mps
    cruising_j = scenario.length_m * HEXACOPTER.power.watts(speed_mps) / speed_mps
    assert cruising_j < 0.4 * flown_j
    assert cruising_j + extras_ahead_j(HEXACOPTER, Wind(), scenario.route)[1] == pytest.approx(
        flown_j, rel=0.12
    )
