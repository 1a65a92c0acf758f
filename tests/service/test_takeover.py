"""The pilot wins. Judged on the wire, and by the aircraft's true motion."""

from dataclasses import replace

from companion.control.messages import Note
from companion.formats.record import Record
from companion.model.node import Node
from sitl.mavlink import Codec, command_message
from tests.service.flight import AIRCRAFT, CRUISE_MPS, OWN_MPS, RETURN, SLOWING, waypoint
from tests.service.wire import PAUSE, SPEED
from tests.sitl.dronekit_operator import set_mode_with_dronekit


def test_a_mode_change_ends_all_commands_and_auto_brings_them_back(held, copter):
    flight = held(ardupilot=copter)
    flight.operate("set_mode", "BRAKE")
    taken_s = flight.until_mode("BRAKE")
    flight.until_speed(0, 0.3)
    flight.until(lambda: flight.stage.nodes[0].acknowledged_s)  # in range, it still collects
    flight.fly(2)
    assert not flight.wire.since(taken_s)
    flight.operate("set_mode", "AUTO")
    flight.finish()
    flight.until_own_speed(CRUISE_MPS)


def test_no_command_is_sent_in_rtl_by_the_service_its_exit_or_release(slowed, copter):
    flight = slowed(node=Node("far", ((60.0, 260.0),), 100.0), ardupilot=copter, parameters={"RTL_ALT": 300})
    left = flight.config.memory_path.read_bytes()
    flight.operator.close()
    flight.meanwhile(set_mode_with_dronekit, flight.stage.aircraft.operator_url, "RTL", pace=2)
    taken_s = flight.until_mode("RTL")
    flight.until(lambda: flight.now.north_mps < -CRUISE_MPS - 0.5)  # through the node's range
    assert flight.stop() == 0
    flight.config.memory_path.write_bytes(left)
    assert flight.release("--force")[0] == 0
    assert (flight.now.mode, flight.now.armed) == ("RTL", True)
    assert not flight.wire.since(taken_s)


def test_no_command_is_sent_on_the_missions_own_return(prepare, copter):
    flight = prepare(SLOWING, items=[waypoint(120), RETURN], ardupilot=copter, parameters={"RTL_ALT": 300})
    flight.take_off()
    flight.until(lambda: flight.now.mission_seq == 3)
    returning_s = flight.now.time_s
    flight.until(lambda: flight.now.north_mps < -CRUISE_MPS - 0.5)
    assert flight.stop() == 0
    assert not flight.wire.since(returning_s)
    assert flight.served() == {"slow"}


def test_the_operators_pause_is_never_lifted(slowed, copter):
    flight = slowed(ardupilot=copter)
    flight.operate("pause")
    flight.fly(2)
    paused_s = flight.now.time_s
    flight.until(lambda: flight.stage.nodes[0].acknowledged_s)
    assert max(flight.fly(3)) < 0.3
    assert not flight.wire.since(paused_s)
    assert flight.stop() == 0
    assert max(flight.fly(3)) < 0.3
    flight.operate("resume")
    flight.until_own_speed()


def test_the_operator_may_lift_our_pause(paused, copter):
    flight = paused(ardupilot=copter)
    flight.operate("resume")
    lifted_s = flight.now.time_s
    flight.until_speed(0.9 * CRUISE_MPS)
    assert 0 not in [sent.value for sent in flight.wire.since(lifted_s, PAUSE)]
    assert flight.stored_bytes() >= flight.acknowledged_bytes()


def test_an_operators_speed_seen_through_a_router_is_a_limit_even_after_a_kill(slowed):
    flight = slowed(Node("next", ((160.0, 200.0),), 20.0))
    order = Codec(255, 190).encode(command_message(SPEED, 1, 5.0, -1))
    flight.wire.tell_autopilot(order)
    flight.wire.tell_service(order)
    ordered_s = flight.now.time_s
    flight.until(lambda: flight.wire.since(ordered_s + 0.2, SPEED))
    flight.kill()
    assert flight.release()[0] == 0
    flight.until_own_speed(5.0)
    assert max(sent.value for sent in flight.wire.since(ordered_s + 0.2, SPEED)) == 5.0


def test_a_failsafe_that_stays_in_auto_gets_the_speed_back_once(slowed, copter):
    flight = slowed(ardupilot=copter)
    flight.operate("set_parameter", "BATT_LOW_MAH", 200_000)
    flight.until(lambda: "'failsafe'" in flight.log)
    failed_s = flight.now.time_s
    flight.until_own_speed()
    (restore,) = flight.wire.since(failed_s + 0.2, SPEED)
    assert restore.value == OWN_MPS
    assert restore.time_s > failed_s + 1


def test_a_stale_position_gets_the_speed_back_once(slowed):
    flight = slowed()
    flight.wire.to_service = lambda m: None if m.get_type() == "GLOBAL_POSITION_INT" else m
    flight.real_time = True
    flight.fly(0.3)
    stale_s = flight.now.time_s
    flight.until(lambda: flight.wire.since(stale_s), 6)
    flight.fly(2)
    assert [sent.value for sent in flight.wire.since(stale_s, SPEED)] == [OWN_MPS]
    flight.wire.to_service, flight.real_time = None, False
    flight.until(lambda: flight.north_m > 105)
    flight.until_own_speed(CRUISE_MPS)


def test_advisory_mode_plans_and_records_but_commands_nothing(prepare):
    flight = prepare(SLOWING, config={"control": {"advisory": True}})
    flight.take_off()
    flight.until_own_speed()
    assert flight.stop() == 0
    assert flight.release()[0] == 0
    assert not flight.wire.commands
    notes = [entry.message for entry in Record(flight.records[0]) if isinstance(entry.message, Note)]
    assert any(note.kind == "plan" and note.details["order"] == ["slow"] for note in notes)


def test_a_low_battery_drops_the_least_node_and_tells_the_ground_station(prepare, copter):
    nodes = Node("least", ((20.0, 50.0),), 60.0), Node("vital", ((60.0, 100.0),), 15.0, priority=5)
    aircraft = replace(AIRCRAFT, battery_wh=8.5)
    flight = prepare(*nodes, items=[waypoint(160)], aircraft=aircraft, ardupilot=copter)
    flight.take_off()
    flight.until(lambda: flight.north_m > 159)
    assert "Battery low: skipping least" in flight.ground_station_texts()
    assert flight.served() == {"vital"}
    used_wh = sum(0.1 * truth.voltage_v * truth.current_a for truth in flight.track) / 3600
    assert used_wh < (1 - aircraft.reserve_fraction) * aircraft.battery_wh
