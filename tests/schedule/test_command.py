"""`companion plan`, and what it and the Python call refuse."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest

from companion.cli.main import main
from companion.errors import InputError
from companion.model.aircraft import Wind
from companion.model.power import PolynomialPower
from companion.model.scenario import Scenario
from companion.schedule import ALGORITHMS, plan
from tests.schedule.scenarios import COPTER, PLANE, node

EXAMPLE = Path(__file__).parents[2] / "examples" / "line.json"
GOOD = {"id": "a", "start_m": 100, "end_m": 150, "transfer_s": 20}


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Plans the example with some sections replaced. Gives the exit code and what was printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words, **sections):
        Path("s.json").write_text(json.dumps(json.loads(EXAMPLE.read_text()) | sections))
        return main(["plan", "s.json", *words]), *capsys.readouterr()

    return run


def test_a_partial_plan_exits_3_and_is_still_printed(run):
    late = {"id": "late\x1b[2J", "start_m": 900, "end_m": 950, "transfer_s": 5, "deadline_s": 10}
    code, out, _ = run(nodes=[GOOD, late])
    assert code == 3
    assert "Served    1 of 2 nodes" in out
    assert "Not served: late\\x1b[2J: its deadline is 10 s" in out


def test_compare_has_a_row_or_a_reason_for_every_algorithm(run):
    code, out, _ = run("--compare", "--json")
    answer = json.loads(out)
    rows = {row["algorithm"]: row for row in answer["comparison"]}
    assert (code, tuple(rows)) == (0, ALGORITHMS)
    assert rows["default"]["energy_j"] == answer["energy_j"]
    assert rows["ideal"]["energy_j"] == min(row["energy_j"] or math.inf for row in rows.values())
    assert "same start_m" in rows["eess-l"]["refusal"]
    text = run("--compare")[1]
    assert all(f"\n{name} " in text or f"Not run: {name}:" in text for name in ALGORITHMS)


def test_the_plot_shows_rooms_and_misses_with_names_as_plain_text(run):
    nodes = [GOOD | {"id": "$\\x{$<b>泵", "compute_s": 2, "deadline_s": 50}, GOOD | {"deadline_s": 1}]
    assert run("--plot", "p.SVG", nodes=nodes)[0] == 3
    picture = Path("p.SVG").read_text()
    assert all(text in picture for text in ("room", "job", "deadline", "not served", "$\\x{$&lt;b&gt;"))


def test_a_bare_plot_option_draws_even_an_empty_route(run):
    assert run("--plot", nodes=[])[0] == 0
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "sections", "message"),
    [
        (["--plot", "p.doc"], {}, "p.doc: cannot export this kind; end its name in one of .png"),
        (["--plot", "absent/p.png"], {}, "folder that exists"),
        (["--plot", "p.png", "--export", "p.png"], {}, "writes that file too"),
        (["--plot", "--algorithm", "eess-u"], {}, "s.json: the algorithm needs"),
        (["--plot"], {"nodes": [GOOD, GOOD]}, "'a'"),
        ([], {"nodes": [GOOD | {"transfer_s": -1}]}, "transfer_s"),
        ([], {"nodes": [GOOD | {"compute_s": math.nan}]}, "found nan"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run, words, sections, message):
    code, out, error = run(*words, **sections)
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert message in error
    assert [path.name for path in Path().iterdir()] == ["s.json"]


def curve(*coefficients):
    return {"aircraft": replace(COPTER, power=PolynomialPower(coefficients))}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (curve(300.0, 20.0, -0.5), "not convex"),
        (curve(300.0, math.nan), "nan W"),
        (curve(10.0, -5.0), "must be positive"),
        ({"aircraft": replace(PLANE, min_speed_mps=70.0)}, "min_speed_mps is out of range"),
        ({"aircraft": replace(PLANE, min_speed_mps=0.0, max_accel_mps2=2.0)}, "cannot start at rest"),
        ({"wind": Wind(18.0)}, "as strong as the aircraft"),
        ({"length_m": math.inf}, "length_m"),
        ({"nodes": [node("a", 0, 5, math.nan)]}, "'a': transfer_s is NaN"),
        ({"nodes": [node("a", math.nan, 5, 1)]}, "'a': a range's start_m or end_m is NaN"),
        ({"nodes": [node("a", 0, 5, 1, compute_s=-1)]}, "'a': compute_s is negative"),
        ({"nodes": [node("a", 0, 5, 1, deadline_s=-1)]}, "'a': deadline_s is negative"),
        ({"nodes": [node("a", 5, 0, 1)]}, "runs backwards"),
        ({"nodes": [node("a", 0, 5, 1)] * 2}, "'a' is repeated"),
    ],
)
def test_the_python_call_refuses_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        plan(replace(Scenario(COPTER, 100.0, []), **changes))
