"""What a report says of a flight, against flights whose every figure is known."""

import json
import math
import random
import struct
from dataclasses import replace

import pytest

from companion.control.messages import Note, SetPause
from companion.model.aircraft import Aircraft, Wind
from companion.model.power import FixedWingPower
from companion.report.flight import review_flight, write_report
from hw.autopilot.state import ForeignCommand, LinkState, Mission, Status
from hw.autopilot.wire import mavlink
from tests.report.made_up import (
    AIRCRAFT,
    COPTER,
    LEFT_EARLY,
    MARKUP,
    START_S,
    Flight,
    fix,
    mission,
    node,
    three_nodes,
)

WING = Aircraft(FixedWingPower(0.03, 1500.0), 25.0, min_speed_mps=12.0)
watts = AIRCRAFT.power.watts
SPEEDS_MPS = [step / 100 for step in range(100, 1801)]
BEST_J_PER_M = min(watts(v) / v for v in SPEEDS_MPS)


def reported(folder):
    """Every review must also make a page and a JSON document."""
    review = review_flight(folder)
    write_report(review, folder / "report.html")
    assert "nan" not in (folder / "report.html").read_text().partition("<body>")[2].lower()
    json.dumps(review.document(), allow_nan=False)
    return review


def standings(review):
    return {story.id: story.standing for story in review.nodes}


def events(review):
    return [(round(at_s - START_S), text) for at_s, _, text, _ in sorted(review.timeline.happenings)]


def write_power_log(folder, power_w, until_s=108, flag=""):
    head = "# uav-companion power log version=1 source=ina226 aircraft=rotary\n"
    head += "time_s,current_a,voltage_v,speed_mps,autopilot_current_a,flag\n"
    rows = (f"{START_S + n / 10},{power_w(n / 10) / 20},20,10,20,{flag}\n" for n in range(10 * until_s))
    (folder / "power.csv").write_text(head + "".join(rows))


def test_nodes_and_energy_are_as_worked_out_by_hand(tmp_path):
    review = reported(three_nodes().save(tmp_path))
    assert review.document()["unserved"] == [
        {"node": MARKUP, "reason": LEFT_EARLY},
        {"node": "far", "reason": "it was never heard"},
    ]
    assert review.document()["bytes_stored"] == 16_000 + 8_000
    assert review.document()["distance_m"] == pytest.approx(1000, abs=2)
    energy, cruising_j = review.energy, 840 * BEST_J_PER_M + 16 * watts(5.0)
    assert energy.measured_j == pytest.approx(400 * 108, rel=0.003)
    assert energy.predicted_j == pytest.approx(92 * watts(10.0) + 16 * watts(5.0), rel=0.003)
    assert energy.ideal_j == pytest.approx(cruising_j + 8 * watts(10.0), rel=0.003)
    assert energy.all_nodes_j == pytest.approx(cruising_j + 20 * watts(4.0), rel=0.003)
    # Each stop loses a ramp of 8.4 s, less the data that flows while it brakes. So do the start and the end.
    on_paper_j = 1000 * BEST_J_PER_M + 24 * watts(0.0)
    assert on_paper_j + 5 * 391 < energy.stop_and_hover_j < on_paper_j + 3 * 8.4 * 391


def test_wind_counts_on_each_leg(tmp_path):
    flight = Flight((0, 1000), (0, 0), wind=Wind(4.0, 0.0)).fly_to(0, 1000).fly_to(0, 0, 8.0)
    energy = reported(flight.save(tmp_path)).energy
    assert energy.predicted_j == pytest.approx(100 * watts(14.0) + 125 * watts(4.0), rel=0.003)
    best_j = sum(1000 * min(watts(v) / (v + tail) for v in SPEEDS_MPS if v > 4) for tail in (-4, 4))
    assert energy.ideal_j == pytest.approx(best_j, rel=0.005)


def test_a_fixed_wing_is_judged_by_its_airspeed_and_never_stops(tmp_path):
    flight = Flight((0, 1000), aircraft=WING, vehicle=replace(COPTER, fixed_wing=True))
    flight.tell(*(replace(fix(START_S + n, 0, 10 * n), airspeed_mps=20.0) for n in range(101)))
    energy = reported(flight.save(tmp_path)).energy
    assert (energy.predicted_j, energy.stop_and_hover_j) == (pytest.approx(100 * (240 + 75)), None)


def test_a_planes_ideal_flies_in_the_air_that_the_plane_met(tmp_path):
    """Round a circle in a wind that the config does not know, at a height where airspeed reads 10 % low."""
    flight = Flight((0, 1000), aircraft=WING, vehicle=replace(COPTER, fixed_wing=True))
    courses = [math.radians(degree) for degree in range(360)]

    def ground_mps(sensed_mps, course):  # the wind blows north at 5 m/s
        return 5 * math.cos(course) + math.sqrt((sensed_mps / 0.9) ** 2 - (5 * math.sin(course)) ** 2)

    for course in courses:  # 10 m on each
        speed_mps = ground_mps(18.0, course)
        motion = (0, 0, speed_mps * math.sin(course), speed_mps * math.cos(course))
        flight.tell(replace(fix(flight.time_s, *motion), airspeed_mps=18.0))
        flight.time_s += 10 / speed_mps
    allowed = [v for v in SPEEDS_MPS if v >= 12]
    best_j = sum(10 * min(WING.power.watts(v) / ground_mps(v, c) for v in allowed) for c in courses[::4]) * 4
    assert reported(flight.save(tmp_path)).energy.ideal_j == pytest.approx(best_j, rel=0.01)


def test_no_ideal_claims_a_node_that_no_flight_could_serve(tmp_path):
    flight = Flight((0, 900), aircraft=WING).fly_to(0, 160, 20.0).fly_to(0, 240, 20.0, node("big", 200, 60))
    energy = reported(flight.fly_to(0, 900, 20.0).save(tmp_path)).energy
    assert energy.ideal_j < energy.predicted_j
    assert energy.all_nodes_j is None


def test_the_wait_at_the_last_waypoint_and_the_way_home_are_not_the_route(tmp_path):
    flight = Flight((0, 500)).fly_to(0, 500)
    flight.tell(*(fix(flight.time_s + n, 0, 500, north_mps=0.0) for n in range(30)))
    flight.time_s += 30
    flight.tell(Status(True, "RTL", False, 2, False))
    review = reported(flight.fly_to(0, 0).save(tmp_path))
    assert review.energy.measured_j == pytest.approx(400 * 50, rel=0.01)
    assert review.document()["duration_s"] == pytest.approx(130, abs=0.2)


def test_the_power_log_beats_the_autopilots_monitor_and_keeps_its_time(tmp_path):
    write_power_log(three_nodes().save(tmp_path), lambda at_s: 300 if at_s < 50 else 600)
    review = reported(tmp_path)
    assert review.warnings == []
    assert review.energy.measured_j == pytest.approx(300 * 50 + 600 * 58, rel=0.005)


@pytest.mark.parametrize("flaw", [{"flag": "saturated"}, {"until_s": 10}, {"until_s": 0}])
def test_a_power_log_of_no_use_gives_way_to_the_monitor(tmp_path, flaw):
    write_power_log(three_nodes().save(tmp_path), lambda at_s: 900, **flaw)
    review = reported(tmp_path)
    assert review.energy.measured_j == pytest.approx(400 * 108, rel=0.003)
    assert "taken from the autopilot's monitor" in review.warnings[-1]


def test_power_that_was_not_measured_is_not_made_up(tmp_path):
    flight = Flight((0, 1000))
    flight.power_w = None
    assert reported(flight.fly_to(0, 1000).save(tmp_path)).energy.measured_j is None


def test_a_gap_in_positions_is_bridged_and_told(tmp_path):
    flight = Flight((0, 1000)).fly_to(0, 400)
    flight.tell(LinkState(False, "no heartbeat"))
    flight.time_s, flight.at_m = flight.time_s + 20, (0, 600)
    review = reported(flight.fly_to(0, 1000).save(tmp_path))
    assert review.document()["distance_m"] == pytest.approx(1000, abs=2)
    assert (review.energy.measured_j, review.energy.measured_share) == pytest.approx((40_000, 0.8), rel=0.005)
    assert "No position came for 20 s" in review.warnings[0]
    assert (40, "The autopilot is lost: no heartbeat") in events(review)


@pytest.mark.parametrize(("deadline_s", "standing"), [(21.0, "served"), (19.0, "late")])
def test_a_deadline_is_judged(tmp_path, deadline_s, standing):
    flight = Flight((0, 400)).fly_to(0, 160).fly_to(0, 400, serving=node("n", 200, 4, deadline_s=deadline_s))
    assert standings(reported(flight.save(tmp_path))) == {"n": standing}


def test_a_record_cut_short_claims_only_what_it_shows(tmp_path):
    flight = three_nodes().fly_to(0, 1020, serving=node("busy", 1020, 30))
    with (flight.save(tmp_path, ended=False) / "events.jsonl").open("ab") as file:
        file.write(b'{"t_s":210.1,"in":"Fi' + bytes(4096))  # as a power cut leaves it
    write_power_log(tmp_path, lambda at_s: 300)
    with (tmp_path / "power.csv").open("ab") as file:
        file.write(b"208.0,1" + bytes(4096))
    review = reported(tmp_path)
    assert standings(review) == {"well": "served", MARKUP: "missed", "far": "unknown", "busy": "unknown"}
    assert review.document()["bytes_stored"] == 26_000
    assert not review.complete
    assert review.warnings[0].startswith("The record stops at 1:50")
    assert review.energy.measured_j == pytest.approx(300 * 110, rel=0.005)


def test_a_record_may_end_or_be_damaged_anywhere(tmp_path):
    lines, dice = three_nodes(step_s=1.0).lines, random.Random(1)
    for count in (*range(1, 12), *range(12, len(lines), 13)):
        (tmp_path / "events.jsonl").write_bytes(b"".join(lines[:count]))
        assert "The record stops" in reported(tmp_path).warnings[0]
    for _ in range(15):
        body = bytearray(b"".join(lines[1:]))
        for _ in range(150):
            body[dice.randrange(len(body))] = dice.choice(b"0123456789e-\0\n")
        (tmp_path / "events.jsonl").write_bytes(lines[0] + body)
        assert "damaged line" in reported(tmp_path).warnings[1]


def test_senseless_positions_and_notes_are_passed_over(tmp_path):
    flight, here = Flight((0, 500)), fix(START_S - 1, 0, 0)
    flight.tell(replace(here, lat=0.0, lon=0.0), replace(here, north_mps=math.nan))
    flight.fly_to(0, 200).tell(fix(5.0, 9000, 9000), fix(START_S + 5000, 0, 200))
    flight.tell(Note("summary", {"nodes": 3}), Note("dropped", {"node": []}), Note("newer", {"what": 1}))
    review = reported(flight.fly_to(0, 500).save(tmp_path))
    assert review.document()["distance_m"] == pytest.approx(500, abs=2)
    assert (20, "newer, what: 1") in events(review)


def test_a_flight_that_never_left_the_ground_has_no_ideal(tmp_path):
    flight = Flight((0, 500))
    flight.tell(Status(True, "LOITER", False, 0, False))
    flight.tell(*(replace(fix(START_S + n, 0, 0, 0.0, 0.0, 10.0), height_m=0.0) for n in range(11)))
    energy = reported(flight.save(tmp_path)).energy
    assert (energy.measured_j, energy.predicted_j, energy.ideal_j) == (100, 0, None)


def test_a_second_mission_adds_to_the_same_path(tmp_path):
    flight = Flight((0, 500)).fly_to(0, 300)
    flight.tell(Mission(None), Mission(mission((0, 0), (400, 300))))
    assert reported(flight.fly_to(400, 300).save(tmp_path)).energy.ideal_j == pytest.approx(
        700 * BEST_J_PER_M, rel=0.003
    )


def test_events_tell_of_the_pilot_and_the_autopilots_own_warnings(tmp_path):
    flight = Flight((0, 500)).fly_to(0, 100)
    flight.tell(SetPause(True), ForeignCommand(pause=False))
    flight.fly_to(0, 300).tell(Status(True, "RTL", True, 2, False))
    autopilot, other = mavlink.MAVLink(None, 1, 1), mavlink.MAVLink(None, 255, 190)
    frames = [
        autopilot.statustext_encode(2, b"PreArm: before any position").pack(autopilot),
        autopilot.global_position_int_encode(125_000, *[1] * 8).pack(autopilot),
        autopilot.statustext_encode(6, b"Reached command #2").pack(autopilot),
        other.statustext_encode(2, b"From a ground station").pack(other),
        autopilot.statustext_encode(2, b"Battery 1 is low " + b"." * 33, 7, 0).pack(autopilot),
        autopilot.statustext_encode(2, b" <b>", 7, 1).pack(autopilot),
        autopilot.statustext_encode(2, b"Torn off").pack(autopilot)[:-4],
    ]
    (flight.save(tmp_path) / "flight.tlog").write_bytes(b"".join(struct.pack(">Q", 1) + f for f in frames))
    assert [event for event in events(reported(tmp_path)) if event[0]] == [
        (10, "Commanded a pause"),
        (10, "The operator resumed the mission"),
        (25, f"Autopilot: Battery 1 is low {'.' * 33} <b>"),
        (30, "Mode RTL"),
        (30, "Failsafe"),
    ]
