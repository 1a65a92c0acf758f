"""hw/watchdog.lua on real ArduPilot: it undoes only what is ours, and tells us what the operator does."""

from dataclasses import replace

import pytest

from companion.model.mission import speed_item
from companion.model.node import Node
from tests.control.bench import WING
from tests.service.flight import CRUISE_MPS, OWN_MPS, RETURN, waypoint
from tests.service.test_stranding import CRAWLING, ITEMS, NO_PAUSE, land_by_command
from tests.service.wire import SPEED

pytestmark = pytest.mark.ardupilot


def spoke(flight):
    return [text for text in flight.ground_station_texts() if text.startswith("Companion")]


def test_it_stays_quiet_beside_a_living_service_and_after_a_clean_exit(paused, arducopter):
    flight = paused(ardupilot=arducopter, watchdog=True)
    flight.finish()
    assert flight.stop() == 0
    flight.until_own_speed()
    assert spoke(flight) == []


def test_it_leaves_a_pause_that_the_operator_made_on_top_of_ours(paused, arducopter):
    flight = paused(ardupilot=arducopter, watchdog=True)
    flight.operate("pause")
    flight.until(lambda: flight.stage.nodes[0].acknowledged_s)
    assert max(flight.fly(10)) < 0.3  # the service has heard of it
    flight.kill()
    assert max(flight.fly(20)) < 0.3
    flight.operate("resume")
    flight.until_own_speed()


def test_it_leaves_a_pause_that_the_operator_made_during_the_silence(paused, arducopter):
    flight = paused(ardupilot=arducopter, watchdog=True)
    with flight.stalled():
        flight.meanwhile(flight.operator.pause, pace=2)
        assert max(flight.fly(20)) < 0.3


def test_the_operators_speed_on_another_port_is_a_limit_and_is_what_it_restores(slowed, arducopter):
    flight = slowed(ardupilot=arducopter, watchdog=True)
    flight.operate("change_speed", 4.5)
    ordered_s = flight.now.time_s
    flight.until(lambda: flight.north_m > 110)
    assert max(sent.value for sent in flight.wire.since(ordered_s + 1, SPEED)) <= 4.5
    flight.kill()
    assert max(flight.fly(20)) == pytest.approx(4.5, abs=0.3)


def test_it_restores_the_missions_own_speed(slowed, arducopter):
    items = [waypoint(10), speed_item(5), waypoint(1500)]
    flight = slowed(node=CRAWLING, config=NO_PAUSE, items=items, ardupilot=arducopter, watchdog=True)
    flight.kill()
    flight.until_own_speed(5)


def test_it_acts_in_auto_rtl(slowed, arducopter):
    flight = slowed(node=CRAWLING, config=NO_PAUSE, items=ITEMS, ardupilot=arducopter, watchdog=True)
    with flight.stalled():
        land_by_command(flight)
        flight.until_own_speed()
        assert flight.now.mode == "AUTO_RTL"


def test_it_does_nothing_in_rtl(slowed, arducopter):
    parameters = {"RTL_ALT": 300, "RTL_SPEED": 300}
    flight = slowed(
        items=[waypoint(1500), RETURN], ardupilot=arducopter, watchdog=True, parameters=parameters
    )
    with flight.stalled():
        flight.meanwhile(flight.operator.set_mode, "RTL", pace=2)
        assert max(flight.fly(20)) < 3.5 < CRUISE_MPS < OWN_MPS
        assert spoke(flight) == []


def test_it_gives_a_plane_the_missions_airspeed_back(prepare, arduplane):
    far = replace(waypoint(4000), altitude_m=60)
    items = [replace(far, lat=waypoint(300).lat), speed_item(24, airspeed=True), far]
    node = Node("wide", ((900.0, 1900.0),), 70.0)
    flight = prepare(node, items=items, aircraft=WING, ardupilot=arduplane, watchdog=True)
    flight.take_off()
    flight.until(lambda: flight.north_m > 1100, 200)
    assert flight.now.airspeed_mps < 18
    flight.kill()
    flight.fly(25)
    assert flight.now.airspeed_mps == pytest.approx(24, abs=1.5)
