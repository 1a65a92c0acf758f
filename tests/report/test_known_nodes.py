"""No node goes missing quietly, and each link is measured from the record."""

import math
import subprocess
import sys

import numpy as np
import pytest

from companion.collect.keys import add_keys
from companion.report.flight import review_flight, write_report
from companion.report.flight.summary import headline
from companion.service.known_nodes import KnownNodes
from tests.report.made_up import HEIGHT_M, LEFT_EARLY, RATE, Flight, node


def flown(*reports, known=None):
    """North at 10 m/s, past a node every 200 m, each heard and served from 40 m before it."""
    flight = Flight((0, 1000))
    flight.tell(*([known.note()] if known else []))
    for number, report in enumerate(reports, 1):
        flight.fly_to(0, 200 * number - 40).fly_to(0, 200 * number + 40, serving=report)
    return flight


@pytest.fixture
def state(tmp_path):
    """`b` falls silent after the first flight, which left it 2 kB."""
    flown(node("a", 200, 3), node("b", 400, 10)).save(tmp_path / "flights" / "0001-20250615T150640Z")
    flown(node("a", 200, 3)).save(tmp_path / "flights" / "0002-20250616T150640Z")
    return tmp_path


def test_a_keyed_node_that_was_never_heard_spoils_the_green_headline(tmp_path):
    known = KnownNodes(["a", "b", "silent"], tmp_path)
    review = review_flight(flown(node("a", 200, 3), node("b", 400, 3), known=known).save(tmp_path))
    assert headline(review) == "2 of 3 nodes served"
    assert review.document()["unserved"] == [
        {"node": "silent", "reason": "it was never heard; it is known from the keys file"}
    ]
    write_report(review, tmp_path / "report.html")
    assert '<h1 class="missed">' in (tmp_path / "report.html").read_text()


def test_a_report_counts_against_earlier_flights_and_a_list(state, run, write):
    _, result = run("report", state, "--nodes", write("n.csv", "id,lat,lon\na,47,8\nc,47,8\n"))
    assert (result["nodes_served"], result["nodes_total"], result["never_heard"]) == (1, 3, ["b", "c"])
    _, first = run("report", state / "flights" / "0001-20250615T150640Z")
    assert first["unserved"] == [{"node": "b", "reason": LEFT_EARLY}]


def test_the_service_recalls_earlier_flights_unless_keys_say_who_may_send(state):
    for keyed, unheard in ((None, ["b"]), (["a", "c"], ["c"])):
        known = KnownNodes(keyed, state / "flights")
        known.recall()
        status = known.counted_in({"nodes_total": 1}, {"a"})
        assert status == {"nodes_total": 2, "nodes_unheard": 1, "unheard": unheard}


def test_one_command_lists_each_nodes_last_contact(state, run):
    add_keys(state / "keys.json", ["a", "b", "c"])
    code, result = run("nodes", state, "--keys", state / "keys.json")
    listed = [
        (n["id"], n["flights_since"], n["bytes_waiting"], n["last_contact_utc"]) for n in result["nodes"]
    ]
    assert code == 0
    # The records begin at 15:06:40. `a` finishes 16 + 3 s later, and `b` is left 44 s later.
    assert listed == [
        ("c", None, None, None),
        ("b", 1, 2000, "2025-06-15T15:07:24Z"),
        ("a", 0, 0, "2025-06-15T15:06:59Z"),
    ]
    assert run("nodes", state / "nowhere")[0] == 2
    config = 'state_dir = "."\naircraft = "a.json"\n[autopilot]\nurl = "tcp:127.0.0.1:5760"\n'
    (state / "config.toml").write_text(config + '[nodes]\nkeys_file = "keys.json"\n')
    assert run("nodes", "--config", state / "config.toml")[1] == result


def test_a_link_is_measured_at_its_rate_and_its_distances(tmp_path):
    (link,) = review_flight(flown(node("a", 200, 8)).save(tmp_path)).links
    distances_m, rates = zip(*link.points, strict=True)
    assert link.first_heard_m == pytest.approx(math.hypot(40, HEIGHT_M), abs=0.5)
    assert rates == pytest.approx([RATE] * 8, rel=0.01)
    middles_m = (-34, -24, -14, -4, 6, 16, 26, 35.5)
    assert distances_m == pytest.approx([math.hypot(at_m, HEIGHT_M) for at_m in middles_m], abs=1.5)


def test_the_services_own_record_names_a_silent_node_and_measures_a_falling_rate(
    tmp_path, write, examples, run
):
    table = [[30, 40_000], [90, 0]]
    heard = {"id": "a", "lat": 47.001, "lon": 8, "bytes": 250_000, "rate_by_distance": table}
    silent = {"id": "silent", "lat": 47.1, "lon": 8, "radius_m": 50, "transfer_s": 1}
    route = {"positions": [[47, 8], [47.002, 8]]}
    job = {"version": 1, "aircraft": str(examples / "quad.json"), "route": route, "nodes": [heard, silent]}
    subprocess.run([sys.executable, "-m", "sitl", "fly", write("s.json", job), "--out", tmp_path / "out"])
    (tmp_path / "out" / "result.json").unlink()  # which leaves what a real flight leaves
    review = review_flight(tmp_path / "out")
    assert (headline(review), review.document()["never_heard"]) == ("1 of 2 nodes served", ["silent"])
    (listed,) = run("nodes", tmp_path / "out")[1]["nodes"]
    assert (listed["bytes_collected"], listed["bytes_waiting"]) == (250_000, 0)
    distances_m, rates = np.array(review.links[0].points).T
    assert np.median(rates / np.interp(distances_m, *np.array(table).T)) == pytest.approx(1, abs=0.2)
