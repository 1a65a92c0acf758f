"""The planning page from end to end. The browser can reach nothing but loopback."""

import http.client
import json
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from companion.formats.field import read_field_scenario
from tests.report.browser import PHONE
from tests.ui.driver import Page, serving

SENSORS = Path(__file__).parents[1] / "inputs" / "nodes" / "sensors.xlsx"
MARKUP = '<img src=x onerror="window.ran=1">'
LABEL = {"Mass, kg": 2.4, "Cells (S)": 6, "mAh": 10000, "Hover, A": 18}


def test_from_a_workbook_to_a_downloaded_mission_that_serves_every_node(browser, tmp_path, run):
    with serving("--no-imagery", "--time-budget", 3) as url:
        page = Page(browser, url, tmp_path)
        page.drop(SENSORS)
        page.wait_for("Ignored: 'Depth (cm)', 'Paddock'")
        page.wait_for_count(".node", 25)
        page.press("Plan")
        page.wait_for("Give the nodes' range, data, rate.\nSet home")
        page.click(-35.360211, 149.161683)
        page.fill("Id", MARKUP)
        page.press("Keep")
        page.wait_for(MARKUP[:17])
        for label, value in {"Range, m": 60, "Data, kB": 40, "Rate, kB/s": 20}.items():
            browser.wait_until(lambda: not browser.count(".q-dialog"))
            page.fill(label, value)
        for label, value in {**LABEL, "Home (latitude, longitude)": "-35.3593, 149.1612"}.items():
            page.fill(label, value)
        page.wait_for_count(".home", 1)
        page.press("Plan")
        page.wait_for("Serves 25 of 25 nodes")
        assert "fits with a reserve of 20%" in browser.text(".verdict")
        assert "estimate" in browser.text(".answer")
        browser.wait_until(lambda: browser.count(".arrow"))
        turns = browser.value("[...document.querySelectorAll('.node')].map((node) => +node.innerText)")
        assert sorted(turns) == list(range(1, 26))
        mission = page.download(".waypoints", "mission.waypoints")
        job = page.download("Save the job", "job.json")
        browser.screenshot(tmp_path / "desktop.png")  # to look at
        assert (browser.value("window.ran"), browser.errors) == (None, [])
        assert {address for address in browser.requests if url not in address} == set()

        Page(browser, url, tmp_path, PHONE).wait_for("Serves 25 of 25 nodes")
        browser.screenshot(tmp_path / "phone.png")
        assert browser.width_px == PHONE[0]

    scenario = json.loads(job.read_text())
    assert MARKUP in read_field_scenario(job).reports
    del scenario["field"]
    job.write_text(json.dumps({**scenario, "route": {"file": mission.name}}))
    flown = subprocess.run(
        [sys.executable, "-m", "sitl", "fly", job, "--json"], capture_output=True, text=True
    )
    result = json.loads(flown.stdout)
    assert (flown.returncode, result["nodes_complete"], result["nodes_total"]) == (0, 25, 25)


def test_a_job_is_drawn_on_the_map_cancelled_planned_and_rehearsed(browser, tmp_path, write, examples):
    nodes = write("n.csv", "id,lat,lon\na,47.001,8\nb,47.0003,8.002\nc,47,8.001\n")
    with serving("--tiles", "/no-such-tiles/{z}/{x}/{y}", nodes, examples / "quad.json") as url:
        page = Page(browser, url, tmp_path)
        page.wait_for("No imagery here")
        for label, value in {"Range, m": 45, "Data, kB": 5, "Rate, kB/s": 20}.items():
            page.fill(label, value)
        page.choose("Set home", "Click the take-off point")
        page.click(47.0, 8.0)
        page.wait_for_count(".home", 1)
        page.drag((47.0003, 8.002), (47.001, 8.002))
        browser.wait_until(lambda: browser.value("view.job.nodes[1].at[0]") > 47.0009)
        page.click(47.0, 8.001)
        page.press("Remove")
        page.wait_for_count(".node", 2)
        page.wait_for_count(".q-dialog", 0)
        page.choose("Keep-out area", "Click each corner")
        corners = [(47.0002, 8.0009), (47.0011, 8.0009), (47.0011, 8.0012), (47.0002, 8.0012)]
        for count, corner in enumerate(corners, 1):
            page.click(*corner)
            page.wait_for_count(".corner", count)
        page.click(*corners[0])
        page.wait_for_count("path.keep-out", 1)
        page.choose("Add node", "Click wherever")
        page.click(47.0, 8.002)
        page.wait_for_count(".node", 3)

        page.press("Plan")
        page.press("Cancel")
        page.wait_for("Cancelled.")
        page.press("Plan")
        page.wait_for("Serves 3 of 3 nodes")
        field = read_field_scenario(page.download("Save the job", "job.json"))
        assert list(field.reports) == ["a", "b", "n1"]
        assert field.origin == pytest.approx((47, 8), abs=1e-5)
        assert sum(field.keep_out[0].points, ()) == pytest.approx(sum(corners, ()), abs=1e-5)
        fence = json.loads(page.download(".plan", "mission.plan").read_text())["geoFence"]
        assert [area["inclusion"] for area in fence["polygons"]] == [False]

        page.press("Rehearse")
        page.wait_for("In the simulator: 3 of 3 nodes stored whole.")
        browser.screenshot(tmp_path / "drawn.png")
        report = browser.value("document.querySelector('.sortie a').href")
        page.fill("Wind, m/s", 3)
        page.wait_for_count(".headline", 0)  # the plan was for another job
        browser.open(report)
        assert browser.text("h1") == "All 3 nodes served"


def test_other_origins_are_refused():
    socket_io = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "A" * 22 + "=="
    with serving("--no-imagery") as url:

        def status(path, headers):
            connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
            connection.request("GET", path, headers=headers)
            code = connection.getresponse().status
            connection.close()
            return code

        assert status("/", {}) == 200
        assert status("/", {"Host": "other.example"}) == 403
        assert status("/", {"Origin": "http://127.0.0.1:1"}) == 403
        assert status("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}) == 403
        assert status(socket_io, {**upgrade, "Origin": url.rstrip("/")}) == 101
        assert status(socket_io, {**upgrade, "Origin": "http://other.example"}) == 403
