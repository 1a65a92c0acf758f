"""Sleeping nodes in `companion-sitl fly`, called through a pty."""

import json

from sitl.cli import main


def test_a_pi_that_is_called_late_is_waited_for_and_switched_off_again(scenario_file, capsys):
    scenario = scenario_file(("late", 130, 190, 3), length_m=260)
    options = ["--control-radio", "--control-range=150", "--boot=40", "--associate=3", "--sleep=2"]
    assert main(["fly", str(scenario), *options, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["nodes_complete"] == 1
    assert 43 < result["duration_s"] < 80  # without the node it takes under 30 s
    assert 43 + 3 + 15 < result["awake"]["data_link_on_s"] < 75  # start, upload and halt
    assert 0.02 < result["awake"]["aircraft_duty_cycle"] <= 0.1
