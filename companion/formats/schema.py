"""JSON and TOML documents checked against typed structs, with errors that name the place and the cure."""

import difflib
import json
import math
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, inspect

from companion.errors import InputError
from companion.formats.files import read_text
from companion.formats.numbers import LARGEST

MAX_DOCUMENT_BYTES = 256 * 2**20

# The bounds also shut out NaN and infinity.
Finite = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
NotNegative = Annotated[float, Meta(ge=0, le=LARGEST)]
Positive = Annotated[float, Meta(gt=0, le=LARGEST)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]
T = TypeVar("T")


class Section(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True):
    """Base of every checked object: an unknown key is an error."""


def read_json(path: Path) -> Any:
    return parse_json(read_text(path, MAX_DOCUMENT_BYTES), str(path))


def parse_json(text: str, source: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            keys = sorted(key for key, _ in pairs)
            repeated = next(key for index, key in enumerate(keys) if key == keys[index + 1])
            raise InputError(f"{source}: the key {repeated!r} stands twice in one object; remove one")
        return table

    if not text.strip():
        raise InputError(f"{source}: the file is empty")
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: not JSON: {error.msg}; correct it there "
            "(JSON takes no comments and no comma after the last entry)"
        ) from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: a number has thousands of digits; correct it") from None
    except RecursionError:
        raise InputError(f"{source}: nested too deeply to be one of our files") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, 2**20)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        pasted = line and re.search("[\u00a0\u200b\u202f‘’“”]", text.split("\n")[int(line[1]) - 1])
        cure = f"; retype its {unicodedata.name(pasted[0]).lower()} as plain text" if pasted else ""
        raise InputError(f"{path}: not TOML: {error}{cure}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be one of our files") from None


def check_version(data: Any, source: str) -> None:
    """Also makes 1.0 the 1 that it means."""
    version = data.get("version") if isinstance(data, dict) else None
    if isinstance(version, float) and version.is_integer():
        data["version"] = int(version)
    if isinstance(version, int | float) and version > 1:
        raise InputError(f"{source}: version {version} is newer than 1; update uav-companion")


def convert(data: Any, kind: type[T], source: str) -> T:
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {_explain(str(error), data, kind)}") from None


def _explain(message: str, data: Any, kind: type[Any]) -> str:
    cause, _, place = message.partition(" - at `$")
    place = place.rstrip("`").lstrip(".")
    value = data
    owner = ""
    for key, index in re.findall(r"(\w+)|\[(\d+)\]", place):
        if isinstance(value, dict | list) and (key in value if key else int(index) < len(value)):
            value = value[key or int(index)]
        if isinstance(value, dict) and "id" in value:
            owner = f" (node {value['id']!r})"
    if unknown := re.search(r"unknown field `(.*)`", cause):
        cause = f"unknown key {unknown[1]!r}; {_suggest(unknown[1], place, kind)}"
    elif missing := re.search(r"missing required field `(.*)`", cause):
        cause = f"the key {missing[1]!r} is missing; add it"
    elif isinstance(value, float) and not math.isfinite(value):
        cause = f"found {value}; give a finite number"
    elif cause.startswith("Invalid") and (choices := _choices(inspect.type_info(kind), place.split("."))):
        cause = f"{repr(value)[:60]} is not known; write one of {', '.join(choices)}"
    elif not isinstance(value, dict | list):
        cause = f"{cause[0].lower()}{cause[1:]}; found {repr(value)[:60]}"
    return f"{place}{owner}: {cause}" if place else cause


def _suggest(key: str, place: str, kind: type[Any]) -> str:
    section = re.sub(r"\[[^]]*\]", "", place)
    known = _keys(inspect.type_info(kind), "")
    here = [name for where, name in known if where == section]
    if elsewhere := [where for where, name in known if name == key]:
        return f"it belongs under {elsewhere[0]!r}" if elsewhere[0] else "it belongs at the top level"
    close = difflib.get_close_matches(key.lower(), here, 1, 0.5)
    return f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(here)}"


def _keys(info: Any, where: str) -> list[tuple[str, str]]:
    """Every key of a type, with the dotted section that holds it."""
    if isinstance(info, inspect.StructType | inspect.DataclassType):
        return [(where, field.encode_name) for field in info.fields] + [
            key
            for field in info.fields
            for key in _keys(field.type, f"{where}.{field.encode_name}".lstrip("."))
        ]
    return [key for kind in _inner(info) for key in _keys(kind, where)]


def _choices(info: Any, path: list[str]) -> list[str]:
    """The values that a key may take, where they are few."""
    if isinstance(info, inspect.LiteralType) and not path:
        return list(map(repr, info.values))
    if isinstance(info, inspect.StructType) and path:
        if path == [info.tag_field]:
            return [repr(info.tag)]
        name = path[0].partition("[")[0]
        return [
            c for field in info.fields if field.encode_name == name for c in _choices(field.type, path[1:])
        ]
    return [choice for kind in _inner(info) for choice in _choices(kind, path)]


def _inner(info: Any) -> list[Any]:
    held = (getattr(info, name, None) for name in ("item_type", "value_type"))
    return list(getattr(info, "types", None) or filter(None, held))
