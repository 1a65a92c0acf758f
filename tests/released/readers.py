"""Opens each stored file of a release, and gives what was read as plain data."""

import json
import shutil
import tempfile
from pathlib import Path

from companion.cli.main import main
from companion.collect import wire
from companion.collect.keys import read_keys
from companion.collect.store import Store
from companion.formats.aircraft import read_aircraft
from companion.formats.field import read_field_scenario
from companion.formats.record import Record
from companion.formats.scenario import read_scenario
from companion.power.logs.read import read_log
from companion.power.logs.track import ReadOptions
from companion.service.config import read_config
from companion.service.override_file import read_memory
from tests.released.surface import plain


def _scenario(path):
    scenario = read_scenario(path)
    kept = ("aircraft", "length_m", "nodes", "wind", "beacon_lead_m", "reports")
    return {name: getattr(scenario, name) for name in kept}


def _record(path):
    record = Record(path)
    entries = [[entry.time_s, entry.is_input, entry.message] for entry in record]
    return {"utc_s": record.utc_s, "entries": entries, "damaged_lines": record.damaged_lines}


def _store(path):
    """From a copy, since opening may migrate it."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copy(path, folder))
        with Store(copy) as store:
            files = [[file.node, file.name, file.size, file.state, file.ranges] for file in store.files()]
            results = store.results()
        out = Path(folder, "out")
        main(["export", "--store", str(copy), "--out", str(out)])
        exported = {
            str(file.relative_to(out)): file.read_bytes() for file in out.glob("*/**/*") if file.is_file()
        }
    return {"files": files, "results": results, "exported": exported}


def _power_log(path):
    track = read_log(path, ReadOptions())
    columns = {name: values.tolist() for name, values in track.columns.items()}
    return {"time_s": track.time_s.tolist(), "fixed_wing": track.fixed_wing, **columns}


def _messages(path):
    stored = json.loads(path.read_text())
    key = bytes.fromhex(stored["key"])
    signed = [wire.decode(stored["node"], key, bytes.fromhex(text)) for text in stored["signed"]]
    return {"hello": wire.decode_hello(bytes.fromhex(stored["hello"])), "signed": signed}


READERS = {
    "companion.toml": lambda path: read_config(path).file,
    "keys.json": read_keys,
    "aircraft.json": read_aircraft,
    "wing.json": read_aircraft,
    "line.json": _scenario,
    "map.json": _scenario,
    "field.json": read_field_scenario,
    "data.sqlite": _store,
    "events.jsonl": _record,
    "override.json": read_memory,
    "power.csv": _power_log,
    "messages.json": _messages,
}


def read(path):
    return plain(READERS[path.name](path))
