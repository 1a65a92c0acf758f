import pytest

from companion.errors import InputError
from companion.formats.field import read_field_scenario
from companion.formats.scenario import read_scenario, scenario_text
from companion.model.radio_profiles import RADIO_PROFILES, radio_profile
from companion.model.rate_table import RateTable
from companion.model.reach import at_height, with_rate_tables

AIRCRAFT = {"power": {"model": "rotary-wing"}, "max_speed_mps": 18}
ROUTE = {"positions": [[47, 8], [47.004, 8]], "height_m": 30}
NODE = {"id": "a", "lat": 47.002, "lon": 8, "bytes": 5000}
POINTS = [[20, 1000], [40, 500], [50, 0], [90, 0]]


def line_with(write, **fields):
    return read_scenario(
        write("s.json", {"version": 1, "aircraft": AIRCRAFT, "route": ROUTE, "nodes": [NODE | fields]})
    )


def test_the_rate_is_flat_then_linear_then_nothing():
    table = RateTable([[20, 1000], [40, 500]])
    assert [table.rate_at(m) for m in (0, 20, 30, 40, 40.001)] == [1000, 1000, 750, 500, 0]
    assert len({table, RateTable(((20.0, 1000.0), (40.0, 500.0)))}) == 1


def test_a_node_claims_the_last_distance_and_is_reached_where_data_flows(write):
    scenario = line_with(write, rate_by_distance=POINTS)
    report = scenario.reports["a"]
    assert (report.site.radius_m, report.rate_bytes_per_s) == (90, 1000)
    ((start_m, end_m),) = scenario.nodes[0].stretches
    assert end_m - start_m == pytest.approx(80)


def test_a_written_scenario_keeps_the_table(write):
    scenario = line_with(write, rate_by_distance=POINTS)
    write("route.csv", "lat,lon\n47,8\n47.004,8\n")
    assert (
        read_scenario(write("again.json", scenario_text(scenario, "route.csv"))).reports == scenario.reports
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rate_by_distance": []}, "0 points"),
        ({"rate_by_distance": [[40, 1], [20, 2]]}, "rising distance"),
        ({"rate_by_distance": [[40, -1]]}, r"\[40, -1\]"),
        ({"rate_by_distance": [[40, 0]]}, "carries nothing"),
        ({"rate_by_distance": POINTS, "radio": "wifi"}, "either"),
        ({"rate_by_distance": POINTS, "transfer_s": 3}, "no transfer_s"),
        ({"radio": "zigbee"}, "choose one of wifi"),
        ({"radio": "wifi", "lat": None, "lon": None, "start_m": 1, "end_m": 2}, "needs the node's place"),
    ],
)
def test_a_bad_table_is_refused_with_its_node(write, fields, message):
    with pytest.raises(InputError, match=f"s.json: node 'a': .*{message}"):
        line_with(write, **fields)


def test_a_profile_is_wifi_held_to_the_senders_rate(write):
    assert line_with(write, radio=" ESP32").reports["a"].rate_table == RADIO_PROFILES["esp32"].table
    for name, cap in (("esp32", 113_000), ("esp32-slow", 17_000)):
        for distance_m in range(0, 90, 3):
            wanted = min(radio_profile("wifi").rate_at(distance_m), cap)
            assert radio_profile(name).rate_at(distance_m) == pytest.approx(wanted, rel=0.01)


def test_a_learnt_table_replaces_the_claimed_range(write):
    scenario = line_with(write, radius_m=200, rate_bytes_per_s=100)
    learnt = with_rate_tables(scenario, {"a": RateTable(POINTS), "stranger": RateTable(POINTS)})
    ((start_m, end_m),) = learnt.nodes[0].stretches
    assert end_m - start_m == pytest.approx(80)


def test_height_shortens_a_tables_reach_in_a_field(write):
    node = {"id": "a", "x_m": 100, "y_m": 50, "bytes": 5000, "rate_by_distance": POINTS}
    document = {"version": 1, "aircraft": AIRCRAFT, "field": {"start_m": [0, 0]}, "nodes": [node]}
    field = read_field_scenario(write("f.json", document))
    assert (field.nodes[0].x_m, field.nodes[0].radius_m) == pytest.approx((100, 40))
    assert "fly lower" in at_height(field, 60).unreached["a"]
    assert at_height(at_height(field, 60), 40).nodes[0].radius_m == pytest.approx(30)
