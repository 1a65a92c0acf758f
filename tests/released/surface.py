"""Describes the program from outside: its documented Python names, its flags and its status document.

The folder of a release holds these descriptions as it gave them, and the tests compare them with today's.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json
import re
import subprocess
import sys
import time
import urllib.request
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from unittest import mock

PROGRAMS = {"companion": "companion.cli.main", "companion-sitl": "sitl.cli"}
REQUIRED = "<required>"
SOME_DEFAULT = "<a default>"


def find(name):
    """The object at `module:attribute.attribute`."""
    module, _, attributes = name.partition(":")
    found = importlib.import_module(module)
    for attribute in attributes.split("."):
        found = getattr(found, attribute)
    return found


def parameters(function):
    """Name, kind and default of each parameter. Defaults that JSON cannot hold are only noted."""

    def default(value):
        if value is inspect.Parameter.empty:
            return REQUIRED
        return value if value is None or type(value) in (bool, int, float, str) else SOME_DEFAULT

    listed = inspect.signature(function).parameters.values()
    return [f"{each.name} {each.kind.name} {json.dumps(default(each.default))}" for each in listed]


def describe(thing):
    if isinstance(thing, type) and issubclass(thing, enum.Enum):
        return {"members": {member.name: member.value for member in thing}}
    if isinstance(thing, type) and issubclass(thing, Exception):
        return {}
    if callable(thing):
        return {"parameters": parameters(thing), "coroutine": inspect.iscoroutinefunction(thing)}
    if isinstance(thing, Mapping | tuple | list):
        return {"entries": sorted(map(str, thing))}
    return {}


def plain(value):
    """A value that was read from a file, as JSON would hold it."""
    if isinstance(value, enum.Enum):
        return value.value
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if names := getattr(value, "__struct_fields__", None):
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, Path):
        return value.name
    return value


class _Parser(Exception):
    """Carries a command's parser out of the program, before the command runs."""


def flags(program, command):
    """Each argument of a command: how many values it takes, its choices, and whether it must be given."""
    parse = argparse.ArgumentParser.parse_args

    def intercept(parser, *words):
        if parser.prog == program:
            return parse(parser, *words)
        raise _Parser(parser)

    try:
        with mock.patch.object(argparse.ArgumentParser, "parse_args", intercept):
            importlib.import_module(PROGRAMS[program]).main([command])
    except _Parser as found:
        actions = found.args[0]._actions
    positional = [action for action in actions if not action.option_strings]
    return {
        name: {
            "values": action.nargs,
            "choices": action.choices and sorted(map(str, action.choices)),
            "required": action.required,
        }
        for action in actions
        for name in action.option_strings or [f"argument {positional.index(action) + 1}"]
    }


def watched_flight(scenario, folder):
    """Flies in simulation, and gives a status document from the page once it lists a node."""
    program = [sys.executable, "-u", "-c", "import sitl.cli; sitl.cli.main()"]
    words = ["fly", str(scenario), "--out", str(folder), "--preload", "--page", "--speedup", "10"]
    status = {}
    with subprocess.Popen(
        program + words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as flight:
        page = next(found[0] for line in flight.stdout if (found := re.search(r"http://[\d.]+:\d+", line)))
        while flight.poll() is None and not all(map(status.get, ("nodes", "route", "position"))):
            time.sleep(0.05)
            with suppress(OSError), urllib.request.urlopen(f"{page}/status.json", timeout=10) as answer:
                status = json.load(answer)
        flight.communicate()
    return status
