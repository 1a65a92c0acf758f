"""What an install outside the checkout holds, and what it needs."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from companion.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
HEAVY = {"scipy", "cvxpy", "matplotlib", "clarabel", "pyulog", "dronekit"}


def imported_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return {name.partition(".")[0] for name in done.stderr.split()}


def test_the_wheel_holds_every_file_of_the_packages_and_flies(tmp_path, scenario_file):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    files = [path for name in ("companion", "hw", "sitl") for path in (ROOT / name).rglob("*.*")]
    assert [
        path for path in files if path.suffix != ".pyc" and not (site / path.relative_to(ROOT)).exists()
    ] == []
    script = "import sys, sitl.cli; assert 'site/sitl' in sitl.cli.__file__; sys.exit(sitl.cli.main())"
    command = [sys.executable, "-c", script, "fly", scenario_file(("a", 40, 80, 3), length_m=120)]
    done = subprocess.run(
        command, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)}, capture_output=True
    )
    assert b"1 of 1 stored" in done.stdout, done.stderr


def test_the_onboard_commands_need_no_extra():
    names = (
        "run",
        "init",
        "doctor",
        "release",
        "replay",
        "export",
        "report",
        "node",
        "keys",
        "calibrate",
        "plan",
    )
    modules = [
        "companion.service.service",
        "sitl.commands.fly",
        *(f"companion.cli.commands.{name}" for name in names),
    ]
    assert imported_by(f"import {', '.join(modules)}") & HEAVY == set()


def test_help_loads_no_library():
    loaded = imported_by("from companion.cli.main import main; main(['--help'])")
    assert loaded & (HEAVY | {"numpy", "pymavlink", "aiomqtt", "msgspec"}) == set()


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_with_an_example_and_json(name, capsys):
    from companion.cli.main import main

    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    text = capsys.readouterr().out
    assert "--json" in text
    assert f"companion {name}" in text.partition("example")[2]
