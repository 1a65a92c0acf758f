"""The simulator as its page and its command line offer it."""

import argparse
from pathlib import Path

import pytest

from companion.model.aircraft import Wind
from sitl.cli import main
from sitl.commands import fly


def test_the_pages_python_example_flies(capsys):
    page = (Path(__file__).parents[2] / "docs/python-api.md").read_text(encoding="utf-8")
    exec(page.split("## Simulated aircraft")[1].split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out == "10 m/s at most\n"


def test_wind_is_written_as_for_the_planner():
    fly.add_arguments(parser := argparse.ArgumentParser())
    assert fly._scenario(parser.parse_args(["--wind", "4@270"])).wind == Wind(4, 270)


@pytest.mark.parametrize("words", [["4", "270"], ["270@4"]])
def test_another_form_of_wind_is_shown_the_right_one(capsys, words):
    assert main(["fly", "--wind", *words]) == 2
    assert "5@270" in capsys.readouterr().err
