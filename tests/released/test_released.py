"""What a release offered still works. Each folder here was written by that release, and is never edited.

`names.json` and `flags.json` are its Python names and its flags, as `surface.py` describes them.
`contents.json` is what it read from each of the other files, through `readers.py`. Additions are allowed.
"""

import json
import math
from pathlib import Path

import pytest

from companion.collect import wire
from companion.formats.record import Record
from companion.service.config import read_config
from tests.released import readers, surface

RELEASE = Path(__file__).parent / "0.1.0"


def stored(name):
    return json.loads((RELEASE / name).read_text())


def losses(old, new, place=""):
    """Where `new` lacks or changes something of `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        missing = [f"{place}.{key} is gone" for key in old.keys() - new.keys()]
        shared = old.keys() & new.keys()
        return missing + [loss for key in shared for loss in losses(old[key], new[key], f"{place}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = enumerate(zip(old, new, strict=True))
        return [loss for index, pair in pairs for loss in losses(*pair, f"{place}[{index}]")]
    if isinstance(old, float) and isinstance(new, int | float):
        same = math.isclose(old, new, rel_tol=1e-9, abs_tol=1e-9) or (math.isnan(old) and math.isnan(new))
    else:
        same = old == new
    return [] if same else [f"{place} was {old!r}, and is {new!r}"]


def broken_calls(old, new):
    """Why a call that fitted the old parameters would not fit the new ones, or would mean something else."""
    old = [parameter.split(" ", 2) for parameter in old]
    new = [parameter.split(" ", 2) for parameter in new]
    required = json.dumps(surface.REQUIRED)
    now = {name: (index, kind, default) for index, (name, kind, default) in enumerate(new)}
    for index, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
            continue
        new_index, new_kind, new_default = now.pop(name)
        if kind != "KEYWORD_ONLY" and (index, kind) != (new_index, new_kind):
            yield f"{name} has moved"
        if default != required and new_default == required:
            yield f"{name} has lost its default"
    for name, (_, kind, default) in now.items():
        if default == required and not kind.startswith("VAR_"):
            yield f"{name} is new and has no default"


def test_the_comparisons_notice_a_break():
    def old(a, b=1): ...
    def grown(a, b=1, c=2): ...
    def shuffled(b, a, c): ...

    assert not list(broken_calls(surface.parameters(old), surface.parameters(grown)))
    assert len(list(broken_calls(surface.parameters(old), surface.parameters(shuffled)))) == 4
    assert not losses({"a": [1.0]}, {"a": [1.0], "b": 2})
    assert len(losses({"a": [1.0], "b": 2}, {"a": [1.1]})) == 2


@pytest.mark.parametrize(("name", "old"), stored("names.json").items(), ids=list(stored("names.json")))
def test_a_documented_name_can_be_used_as_before(name, old):
    new = surface.describe(surface.find(name))
    assert not list(broken_calls(old.get("parameters", []), new.get("parameters", [])))
    assert new.get("coroutine") == old.get("coroutine")
    assert not losses(old.get("members"), new.get("members"))
    assert set(old.get("entries", [])) <= set(new.get("entries", []))


@pytest.mark.parametrize(("command", "old"), stored("flags.json").items(), ids=list(stored("flags.json")))
def test_a_command_takes_its_flags_as_before(command, old):
    new = surface.flags(*command.split())
    wider = {None: (None, "?"), "+": ("+", "*")}
    assert old.keys() <= new.keys()
    for name, flag in new.items():
        assert not flag["required"] or old[name]["required"], name
        if before := old.get(name):
            assert flag["values"] in wider.get(before["values"], (before["values"],)), name
            assert flag["choices"] is None or set(before["choices"]) <= set(flag["choices"]), name


@pytest.mark.parametrize("name", readers.READERS)
def test_a_stored_file_opens_whole(name):
    assert not losses(stored("contents.json")[name], readers.read(RELEASE / name))


def test_a_stored_record_keeps_its_settings():
    settings = Record(RELEASE).settings
    assert settings.aircraft.max_accel_mps2 == 2.5
    assert settings.notice_m == 50


def test_a_stored_config_finds_the_files_that_it_names():
    config = read_config(RELEASE / "companion.toml")
    assert config.control_settings().aircraft.max_speed_mps == stored("aircraft.json")["max_speed_mps"]


def test_messages_are_still_written_as_released_nodes_read_them():
    messages = stored("messages.json")
    key = bytes.fromhex(messages["key"])
    assert wire.encode_hello(wire.decode_hello(bytes.fromhex(messages["hello"]))).hex() == messages["hello"]
    for text in messages["signed"]:
        assert wire.encode("well", key, wire.decode("well", key, bytes.fromhex(text))).hex() == text


def test_the_status_document_keeps_its_fields(tmp_path):
    old = stored("status.json")
    new = surface.watched_flight(RELEASE / "line.json", tmp_path)
    assert new["version"] == 1
    assert old.keys() <= new.keys()
    for part in ("autopilot", "broker", "position", "route"):
        assert old[part].keys() <= new[part].keys()
    assert old["nodes"][0].keys() <= new["nodes"][0].keys()
