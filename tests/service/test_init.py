"""`companion init`, the config that it writes, and the page that describes it."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from msgspec import Struct, structs

from companion.cli.main import main
from companion.collect.keys import read_keys
from companion.service.config import ConfigFile, read_config

PAGE = Path(__file__).resolve().parents[2] / "docs/config.md"


def init(folder, *words):
    return main(["init", "--config", str(folder / "companion.toml"), *words])


def test_a_new_config_is_advisory_and_names_files_that_work(tmp_path, capsys):
    assert (
        init(tmp_path / "new", "--state-dir", 'my "état" \\ $x', "--node", "a", "--node", "b", "--json") == 0
    )
    created = [Path(name).name for name in json.loads(capsys.readouterr().out)["created"]]
    config = read_config(tmp_path / "new/companion.toml")
    assert created == [path.name for path in config.input_paths]
    assert (config.control_settings().advisory, config.state_dir.name) == (True, 'my "état" \\ $x')
    assert len(set(read_keys(tmp_path / "new/keys.json").values())) == 2
    assert (tmp_path / "new/keys.json").stat().st_mode & 0o777 == 0o600


def test_running_it_again_adds_keys_and_changes_nothing_else(tmp_path, capsys):
    init(tmp_path, "--node", "a")
    text, keys = (tmp_path / "companion.toml").read_text(), read_keys(tmp_path / "keys.json")
    assert init(tmp_path, "--node", "a", "--node", "b", "--url", "/dev/ttyACM0") == 0
    assert "as it is" in capsys.readouterr().out
    assert (tmp_path / "companion.toml").read_text() == text
    assert read_keys(tmp_path / "keys.json").items() > keys.items()


@pytest.mark.parametrize(
    "words", [["--url", "COM3"], ["--node", ""], ["--state-dir", "a\x7f"], ["--broker-password-file", "p"]]
)
def test_a_bad_option_creates_nothing(tmp_path, words):
    assert (init(tmp_path, *words), list(tmp_path.iterdir())) == (2, [])


def test_every_commented_setting_can_be_turned_on(tmp_path):
    init(tmp_path)
    path = tmp_path / "companion.toml"
    before = read_config(path).file
    path.write_text(re.sub(r"(?m)^# (?!allow_without)(\w+ = )", r"\1", path.read_text()))
    after = read_config(path).file
    assert after.autopilot.system_id == 1
    assert (after.control, after.status, after.storage) == (before.control, before.status, before.storage)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_the_same(tmp_path, encoding):
    init(tmp_path, "--node", "brünnen")
    config, keys = tmp_path / "companion.toml", tmp_path / "keys.json"
    before = read_config(config), read_keys(keys)
    for path in (config, keys):
        path.write_text(path.read_text(), encoding, newline="\r\n")
    assert (read_config(config), read_keys(keys)) == before


def test_a_terminal_without_utf_8_gets_an_id_spelled_out(tmp_path, companion):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = companion("init", "--config", tmp_path / "companion.toml", "--node", "brünnen", env=ascii_only)
    assert (done.returncode, "br\\xfcnnen" in done.stdout) == (0, True)


def test_the_page_gives_every_key_with_its_default():
    documented, table = {}, ""
    for line in PAGE.read_text().partition("\n## The state folder")[0].splitlines():
        if line.startswith("#"):
            table = "".join(re.findall(r"\[(\w+)\]", line))
        elif row := re.match(r"\| `(\w+)` \| (?:`([^`]+)`)?", line):
            documented[table, row[1]] = row[2] and tomllib.loads(f"x = {row[2]}")["x"]
    actual, tables = {}, [("", ConfigFile)]
    for table, kind in tables:
        for field in structs.fields(kind):
            inner = (get_args(field.type) or [field.type])[0]  # a table may be optional
            if isinstance(inner, type) and issubclass(inner, Struct):
                tables.append((field.name, inner))
            else:
                actual[table, field.name] = None if field.required else field.default
    assert documented == actual
