"""`companion report` as it is typed, and its page in Chromium."""

import json
import shutil
import subprocess
import sys

import pytest

from companion.cli.main import main
from companion.report.flight import review_flight
from tests.report.browser import DESKTOP, PHONE
from tests.report.made_up import LEFT_EARLY, MARKUP, field, three_nodes

MARKUP_SHOWN = MARKUP.replace("\u202e", "\\u202e").replace("\x1b", "\\x1b")
# Pairs of labels that overlap, and text that the edge of the screen cuts off.
CLASHES = """(() => {
  const boxes = (all) => [...document.querySelectorAll(all)].filter((text) => text.checkVisibility())
    .map((text) => Object.assign(text.getBoundingClientRect(), {text: text.textContent}))
    .filter((a) => a.width);
  const labels = boxes("text.label");
  const meet = (a, b) => a.left + 2 < b.right && b.left + 2 < a.right
    && a.top + 3 < b.bottom && b.top + 3 < a.bottom;
  return [...labels.filter((a) => labels.some((b) => a !== b && meet(a, b))),
    ...boxes("text").filter((a) => a.left < 0 || a.right > innerWidth)].map((a) => a.text);
})()"""


def show(browser, folder, size):
    assert main(["report", str(folder)]) == 0
    url = (folder / "report.html").as_uri()
    browser.open(url, size)
    browser.screenshot(folder / "report.png")  # to look at
    assert (browser.requests, browser.errors) == ({url}, [])
    assert (browser.width_px, browser.value(CLASHES)) == (size[0], [])


@pytest.mark.parametrize("size", [PHONE, DESKTOP])
def test_the_page_has_it_all_summary_first_and_markup_stays_text(browser, tmp_path, size):
    show(browser, three_nodes().save(tmp_path / "<i>"), size)
    assert browser.text("h1") == "1 of 3 nodes served"
    titles = browser.value("[...document.querySelectorAll('h2')].map((title) => title.innerText)")
    assert titles == [
        *("Not served", "Energy on the route", "Map", "Speed along the path"),
        *("Time and distance", "Power", "Rate by distance", "Nodes", "Events"),
    ]
    assert f"{LEFT_EARLY.capitalize()}\n\n{MARKUP_SHOWN}" in browser.text("#misses")
    assert MARKUP_SHOWN in browser.text("#nodes")
    assert "<i>" in browser.text("header")
    for figure in (
        "Measured\n12.0 Wh",
        "Predicted\n9.99 Wh",
        "Ideal\n8.98 Wh",
        "20 % more than the power curve",
    ):
        assert figure in browser.text("#energy")
    assert (browser.count("img, script"), browser.value("window.ran")) == (0, None)


def test_a_range_is_drawn_where_it_lies(browser, tmp_path):
    show(browser, three_nodes().save(tmp_path), DESKTOP)
    box = "document.querySelector('#plots path.box.served').getBBox()"
    assert browser.value(f"[{box}.x, {box}.width]") == pytest.approx([1600, 800], abs=20)  # of 10,000
    dot = "document.querySelector('#map path.dot.{}').getBBox().y"
    assert browser.value(dot.format("served")) > browser.value(dot.format("missed"))  # north is up


def test_an_advisory_flight_says_so(browser, tmp_path):
    show(browser, three_nodes(advisory=True).save(tmp_path), PHONE)
    assert "Advisory flight" in browser.text("header")
    assert "In control\n0 %\n0 speed commands" in browser.text(".tiles")
    assert "Ideal, missing none" in browser.text("#energy")


def test_thousands_of_nodes_make_a_page_that_can_be_read(browser, tmp_path):
    show(browser, field(40, 50).save(tmp_path), PHONE)
    assert browser.text("h1") == "1,980 of 2,000 nodes served"
    assert (browser.count("#nodes .badge"), browser.count(".parts details")) == (2000, 60)
    assert browser.value("document.body.scrollHeight") < 8 * PHONE[1]
    assert (tmp_path / "report.html").stat().st_size < 4e6


def test_it_needs_no_ground_extra(tmp_path):
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['scipy', 'cvxpy', 'clarabel', 'matplotlib', 'pyulog']))\n"
        "from companion.cli.main import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "report", three_nodes().save(tmp_path), "--json"]
    document = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (document["nodes_served"], document["report"]) == (1, str(tmp_path / "report.html"))
    assert document["ideal_energy_j"] < document["predicted_energy_j"]


def test_a_state_folder_stands_for_its_newest_flight(tmp_path, capsys):
    field(1, 2).save(tmp_path / "flights" / "0010-20200101T000000Z")
    three_nodes().save(tmp_path / "flights" / "0009-20250101T000000Z")
    assert main(["report", str(tmp_path), "--out", str(tmp_path / "new" / "last.html")]) == 0
    assert capsys.readouterr().out.startswith("2 of 4 nodes served.\nNever heard: well, ")
    assert "2 of 4 nodes served" in (tmp_path / "new" / "last.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent"], "no flight record here"),
        (["empty"], "line 1: not the start of a flight record"),
        (["flight", "--out", "flight/events.jsonl"], "ends in .html"),
        (["flight", "--out", "flight/events.jsonl/report.html"], "name another file with --out"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(tmp_path, monkeypatch, capsys, words, message):
    record = three_nodes().save(tmp_path / "flight") / "events.jsonl"
    (tmp_path / "empty").mkdir()
    (tmp_path / "empty" / "events.jsonl").touch()
    before = record.read_bytes()
    monkeypatch.chdir(tmp_path)
    assert main(["report", *words]) == 2
    assert message in capsys.readouterr().err
    assert (record.read_bytes(), list(tmp_path.rglob("*.html"))) == (before, [])


def test_a_broken_result_is_left_out(tmp_path):
    (three_nodes().save(tmp_path) / "result.json").write_text('{"energy_j": ')
    review = review_flight(tmp_path)
    assert not review.simulated
    assert "result.json, line 1" in review.warnings[-1]


def test_a_simulated_flight_is_watched_and_then_reported(browser, tmp_path, monkeypatch):
    aircraft = {"power": {"model": "rotary-wing"}, "max_speed_mps": 12, "max_accel_mps2": 2.5}
    nodes = [{"id": "<b>well</b>", "start_m": 150, "end_m": 230, "transfer_s": 10}]
    scenario = {"version": 1, "aircraft": aircraft, "route": {"length_m": 400}, "nodes": nodes}
    (tmp_path / "line.json").write_text(json.dumps(scenario))
    out = tmp_path / "out"
    command = [sys.executable, "-m", "sitl", "fly", tmp_path / "line.json", "--out", out]
    command += ["--open", "--preload", "--speedup", "3"]
    monkeypatch.setenv("BROWSER", "echo")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as flight:
        try:
            url = next(line for line in flight.stderr if line.startswith("Status page")).split()[-1]
            browser.open(url)
            browser.wait_until(lambda: "<b>well</b>" in browser.text("#nodes"))
            printed, _ = flight.communicate()
        finally:
            flight.terminate()
    assert printed.splitlines()[0] == url
    assert printed.splitlines()[-1] == f"Report: {out / 'report.html'}"
    result = json.loads((out / "result.json").read_text())
    browser.open((out / "report.html").as_uri())
    assert browser.text("h1") == "1 of 1 node served"
    assert f"{result['ideal_energy_j'] / 3600:.2f} Wh" in browser.text("#energy")
    # From the service's own files, the report must find what the simulator knows to be true.
    own = review_flight(shutil.copytree(out, tmp_path / "own", ignore=shutil.ignore_patterns("result.json")))
    truth_j = [result[key] for key in ("battery_energy_j", "energy_j", "ideal_energy_j")]
    assert [own.energy.measured_j, own.energy.predicted_j, own.energy.ideal_j] == pytest.approx(
        truth_j, rel=0.03
    )
    assert own.warnings == []
