"""The status document from a real controller, and the page that shows it in Chromium."""

import json
import re
import time
from pathlib import Path

import pytest

from companion.control.controller import Controller
from companion.control.messages import Silence
from companion.control.settings import ControlSettings
from companion.service.known_nodes import KnownNodes
from companion.service.snapshot import MAX_NODES
from hw.autopilot.state import LinkState, Status
from tests.report.browser import DESKTOP, PHONE
from tests.report.made_up import AIRCRAFT, MARKUP, mid_flight, node, status_of


@pytest.fixture
def controller():
    return mid_flight([node("ahead", 900, 5)])


def test_the_document_tells_the_flight(controller):
    status = json.loads(status_of(controller))
    standings = {node["id"]: node["standing"] for node in status["nodes"]}
    assert standings == {"well": "served", "passed": "missed", MARKUP: "receiving", "ahead": "expected"}
    assert (status["state"], status["granted"], status["position_fresh"]) == ("engaged", MARKUP, True)
    assert (status["nodes_served"], status["nodes_missed"], status["bytes_stored"]) == (1, 1, 16_000)
    assert status["route"]["length_m"] - status["route"]["left_m"] == pytest.approx(480, abs=1)
    assert 0 < status["planned_mps"] < 14
    assert 0 < status["battery_margin_wh"] < (0.9 - 0.2) * 90


def test_the_page_names_keyed_nodes_never_heard_and_shows_the_watchdog(controller, serve, browser, tmp_path):
    status = json.loads(status_of(controller))
    known = KnownNodes(["well", "silent<b>"], tmp_path)
    status = known.counted_in(status, {node["id"] for node in status["nodes"]})
    browser.open(serve(lambda: json.dumps({**status, "utc_s": time.time()}).encode()).page.url)
    for runs, badge in ((True, "Watchdog running"), (False, "No watchdog")):
        status["autopilot"]["watchdog"] = runs
        browser.wait_until(lambda badge=badge: badge in browser.text("#links"))
    assert (browser.text("#served"), browser.text("#missed")) == ("1 of 5", "1 missed, 1 not heard")
    assert "not heard silent<b>" in browser.text("#nodes")


def test_the_manual_names_every_field(controller, tmp_path):
    status = KnownNodes([], tmp_path).counted_in(json.loads(status_of(controller)), ())
    manual = (Path(__file__).parents[2] / "docs" / "watch-and-review.md").read_text()
    parts = [
        status,
        status["nodes"][0],
        *(status[key] for key in ("autopilot", "position", "route", "broker")),
    ]
    assert {key for part in parts for key in part} - set(re.findall(r"`(\w+)`", manual)) == set()


def test_of_many_nodes_it_lists_the_missed_and_the_nearest():
    far = [node(f"far-{n}", 5000 + n, 1) for n in range(2000)]
    status = json.loads(status_of(mid_flight([*far, node("near", 600, 1)])))
    assert (status["nodes_total"], len(status["nodes"])) == (2004, MAX_NODES)
    assert {"passed", MARKUP, "near", "far-0"} <= {node["id"] for node in status["nodes"]}


def watch(browser, server, size=PHONE):
    browser.open(server.page.url, size)
    browser.wait_until(lambda: browser.text("#age") == "● live")


@pytest.mark.parametrize("size", [PHONE, DESKTOP])
def test_the_page_shows_the_flight_and_markup_stays_text(browser, serve, controller, size, tmp_path):
    server = serve(lambda: status_of(controller, MARKUP, faults=[MARKUP]))
    watch(browser, server, size)
    browser.screenshot(tmp_path / "status.png")  # to look at
    assert browser.text("#verdict") == "In control"
    figures = [browser.text(f"#{name}") for name in ("speed", "served", "power")]
    assert figures == ["10.0 m/s", "1 of 4", "412 W"]
    assert re.fullmatch(r"\d+\.\d Wh", browser.text("#margin"))
    assert re.match(r"planned \d", browser.text("#planned"))
    assert "4 kB of 10 kB" in browser.text("#nodes li")
    for place in ("#name", "#reason", "#faults", "#nodes li"):
        assert '<img src=x onerror="window.ran=1"></script></svg>&amp;\'\\u202e' in browser.text(place)
    assert [browser.count(f"#map {part}") for part in (".node", ".route", ".aircraft")] == [4, 1, 1]
    assert (browser.count("img"), browser.value("window.ran"), browser.errors) == (0, None, [])
    assert browser.width_px == size[0]
    assert browser.requests == {server.page.url, server.page.url + "status.json"}


def test_the_page_says_why_it_is_not_in_control(browser, serve, controller):
    watch(browser, serve(lambda: status_of(controller, broker_up=False)))
    controller.handle(Status(True, "LOITER", False, 2, False))
    browser.wait_until(lambda: browser.text("#verdict") == "Not in control")
    assert browser.text("#reason") == "Not in AUTO"
    assert "Broker down" in browser.text("#links")


def test_the_page_works_before_any_autopilot_is_heard(browser, serve):
    controller = Controller(ControlSettings(AIRCRAFT))
    controller.handle(LinkState(False, "/dev/serial0: no heartbeat"))
    watch(browser, serve(lambda: status_of(controller)))
    assert "/dev/serial0: no heartbeat" in browser.text("#faults")
    assert (browser.text("#speed"), browser.errors) == ("–", [])


def test_the_page_says_when_the_autopilot_has_gone_quiet(browser, serve, controller):
    watch(browser, serve(lambda: status_of(controller)))
    controller.handle(Silence(2.0))
    browser.wait_until(lambda: "No news from the autopilot" in browser.text("#stale"))


def test_the_page_says_when_its_data_is_stale_and_recovers(browser, serve, controller):
    frozen = []
    server = serve(lambda: frozen[0] if frozen else status_of(controller))
    watch(browser, server)
    frozen.append(status_of(controller))
    browser.wait_until(lambda: "stopped updating" in browser.text("#stale"))
    assert re.search(r"is \d+ s old", browser.text("#stale"))
    assert browser.value("document.title") == "Not live: orchard-1"
    frozen.clear()
    browser.wait_until(lambda: not browser.text("#stale"))
    server.stop()
    browser.wait_until(lambda: "No answer from the aircraft" in browser.text("#stale"))
    assert browser.text("#served") == "1 of 4"
