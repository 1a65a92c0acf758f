"""What all commands share: names of options, completion, and the check for extras."""

import argparse
import os
import subprocess
import sys

import pytest

from companion.cli.common.exports import write_exports
from companion.cli.common.spelling import with_values_attached
from companion.cli.main import COMMANDS, main
from companion.formats.remarks import collected_remarks

WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["scipy", "cvxpy", "clarabel", "matplotlib", "pyulog", "nicegui"]))
from companion.cli.main import COMMANDS, main
"""


def help_of(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    return capsys.readouterr().out


def test_a_bare_command_lists_the_commands(capsys):
    assert main([]) == 0
    listing = capsys.readouterr().out
    assert all(f"\n  {name} " in listing for name in COMMANDS)


@pytest.mark.parametrize(
    ("name", "older", "commands"),
    [
        ("--height-m", "--height", ["plan", "tour", "route", "campaign", "node"]),
        ("--radius-m", "--radius", ["plan", "tour", "node"]),
        ("--home", "--origin", ["tour", "campaign"]),
        ("--timeout-s", "--timeout", ["doctor", "release", "node"]),
    ],
)
def test_an_option_has_one_name_everywhere_and_shows_its_older_one(name, older, commands, capsys):
    for command in commands:
        (line,) = [line for line in help_of(command, capsys).splitlines() if line.startswith(f"  {name}")]
        assert (f", {older} " in line) == (command not in ("campaign", "node"))  # these never had it


@pytest.mark.parametrize(
    "words", ["--home -35.3,149.1", "--home -35.3, 149.1", "--home -35.3 149.1", "--home=-35.3,149.1"]
)
def test_a_southern_position_needs_no_equals_sign(words):
    parser = argparse.ArgumentParser()
    parser.add_argument("--home")
    parser.add_argument("--offset", type=float)
    args = parser.parse_args(with_values_attached([*words.split(), "--offset", "-2"]))
    assert args.home.replace(",", " ").split() == ["-35.3", "149.1"]
    assert args.offset == -2


@pytest.mark.parametrize(
    ("line", "offered"), [("companion to", "tour "), ("companion tour --she", "--sheet ")]
)
def test_the_shell_is_offered_commands_and_options(line, offered, companion, tmp_path):
    asked = {"_ARGCOMPLETE": "1", "COMP_LINE": line, "COMP_POINT": str(len(line))}
    companion(env={**os.environ, **asked, "_ARGCOMPLETE_STDOUT_FILENAME": str(tmp_path / "out")})
    assert (tmp_path / "out").read_text() == offered


def test_the_completion_script_is_taken_by_bash(run):
    script = run("completion", "bash")[1]["script"]
    done = subprocess.run(["bash", "-c", f"{script}\ncomplete -p companion"], capture_output=True, text=True)
    assert "-F _python_argcomplete companion" in done.stdout


def test_help_needs_no_extra_and_a_missing_one_is_found_before_the_work(examples, tmp_path):
    script = f"""{WITHOUT_EXTRAS}
for name in COMMANDS:
    try:
        sys.exit(main([name, "--help"]))
    except SystemExit as end:
        assert end.code == 0, name
assert main(["offload", "no-such-file.json"]) == 2
endless = ["tour", r"{examples / "field.json"}", "--effort", "1e6"]
assert main([*endless, "--export", r"{tmp_path / "a.png"}"]) == 2
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=40)
    assert done.returncode == 0, done.stderr
    assert "needs cvxpy, clarabel" in done.stderr
    assert "needs matplotlib. In the project's folder, run: pip install '.[ground]'" in done.stderr


def test_files_left_by_an_export_with_other_sorties_are_named(write, tmp_path):
    for name in ("x.waypoints", "x-3.waypoints", "x.kml", "y-4.waypoints"):
        write(name, "old")
    with collected_remarks() as remarks:
        write_exports({tmp_path / "x-1.waypoints": "new", tmp_path / "x-2.waypoints": "new"}, [])
    assert remarks[0].endswith(f"export: {tmp_path / 'x-3.waypoints'}, {tmp_path / 'x.waypoints'}")
