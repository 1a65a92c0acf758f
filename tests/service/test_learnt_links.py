"""links.json: what one flight hands to the next."""

import json

import pytest

from companion.control.nodes.node_state import NodeState
from companion.errors import InputError
from companion.formats.link_memory import read_link_memory
from companion.service.learnt_links import LearntLinks
from tests.control.bench import Bench, line

DAY_S = 86_400
TODAY_S = 1.8e9


@pytest.fixture(scope="module")
def flown():
    bench = Bench(line(300, (100, 200, 12)), rate_share=0.5)
    bench.reach["n1"] = 0.6
    return bench.fly().controller.planner.nodes.nodes


@pytest.fixture
def path(flown, tmp_path):
    links = LearntLinks(tmp_path / "links.json", [], None)
    links.learn(flown, TODAY_S)
    links.close()
    return tmp_path / "links.json"


def test_the_next_flight_expects_the_node_with_the_link_that_it_really_had(path):
    (expected,) = LearntLinks(path, [], None).expected(TODAY_S)
    table = expected.report.rate_table
    assert (expected.report.bytes_waiting, expected.trust) == (48_000, 1)
    assert table.rate_at(10) == pytest.approx(2000, rel=0.1)
    assert table.reach_m == pytest.approx(30, rel=0.1)


def test_it_ages_and_is_forgotten(path):
    links = LearntLinks(path, [], None)
    assert links.expected(TODAY_S + 90 * DAY_S)[0].trust == pytest.approx(0.5)
    assert links.expected(TODAY_S + 366 * DAY_S) == []


def test_a_node_whose_key_is_gone_is_not_expected(path):
    assert LearntLinks(path, [], {"other"}).expected(TODAY_S) == []


def test_a_node_that_three_flights_did_not_hear_is_forgotten(path):
    links = LearntLinks(path, [], None)
    for _ in range(3):
        (expected,) = links.expected(TODAY_S)
        node = NodeState(expected.report)
        node.visited = True
        links.learn({"n1": node}, TODAY_S)
    links.close()
    assert links.expected(TODAY_S) == []


@pytest.mark.parametrize("text", ['{"version": 2, "nodes": {}}', '{"version": 1, "nod'])
def test_a_newer_or_damaged_file_is_left_as_it_is(text, flown, tmp_path, caplog):
    path = tmp_path / "links.json"
    path.write_text(text)
    links = LearntLinks(path, [], None)
    links.learn(flown, TODAY_S)
    links.close()
    assert path.read_text() == text
    assert "remove the file" in caplog.text


def test_a_bad_table_is_refused_with_its_node(path):
    document = json.loads(path.read_text())
    document["nodes"]["n1"]["rate_by_distance"] = [[50, 10], [20, 5]]
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="'n1'"):
        read_link_memory(path)
