"""`node.json`, version 1. A mistake raises ValueError with its cause and cure, and never quotes a secret."""

import json
import re

from .wire import NO_DEADLINE, Claims

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_NEEDED = ()  # in place of a default
_PIN = (int, None, 0, 63)

# For each key: its type, its default, and for a number its least and greatest value.
_TOP = {
    "version": (int, 1, 1, 1),
    "folder": (str, _NEEDED),
    "id": (str, _NEEDED),
    "key": (str, _NEEDED),
    "lat": (float, _NEEDED, -90, 90),
    "lon": (float, _NEEDED, -180, 180),
    "height_m": (float, 0, -10_000, 10_000),
    "radius_m": (float, _NEEDED, 0, 1_000_000),
    "rate_bytes_per_s": (float, _NEEDED, 1, 1_000_000_000),
    "compute_s": (float, 0, 0, 4_000_000),
    "deadline_s": (float, None, 0, 4_000_000),
    "priority": (int, 0, -(2**31), 2**31 - 1),
    "host": (str, _NEEDED),
    "port": (int, 1883, 1, 65535),
    "username": (str, None),
    "password": (str, None),
    "keep": (bool, False),
    "listen_s": (float, 4, 0.1, 3600),
    "sleep_s": (float, 4, 0, 3600),
    "start_s": (float, 3, 0, 600),
    "wifi": (dict, None),
    "radio": (dict, None),
    "switch": (dict, None),
}
_WIFI = {
    "ssid": (str, _NEEDED),
    "password": (str, _NEEDED),
    "country": (str, None),
    "channel": (int, None, 1, 13),
    "address": (str, None),
    "netmask": (str, "255.255.0.0"),
}
_RADIO = {
    "port": (str, None),
    "uart": (int, 1, 0, 9),
    "baud": (int, 9600, 1200, 4_000_000),
    "tx_pin": _PIN,
    "rx_pin": _PIN,
    "sleep_pin": _PIN,
    "call_key": (str, _NEEDED),
    "duty_cycle": (float, _NEEDED, 0.001, 1),
    "answer_s": (float, _NEEDED, 0, 3),
    "wake_command": (list, None),
    "sleep_command": (list, None),
}
_SWITCH = {
    "power_pin": (int, _NEEDED, 0, 63),
    "halt_pin": (int, _NEEDED, 0, 63),
    "halted_pin": (int, _NEEDED, 0, 63),
    "bytes": (int, _NEEDED, 1, 2**32 - 1),
    "rest_s": (float, 1800, 1, 86_400),
}
_KINDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}


class Settings:
    """The checked file. `wifi`, `radio` and `switch` are its tables, with defaults filled in, or None."""

    def __init__(self, text: str) -> None:
        top = _table(_parse(text), _TOP, "")
        self.folder: str = top["folder"]
        self.id = _whole_characters(top["id"])
        if not 0 < len(self.id.encode()) <= 128 or "\0" in self.id:
            raise ValueError("the id must have 1 to 128 bytes of UTF-8; rename the node")
        self.key = _key(top["key"], "key")
        self.claims = _claims(text, top)
        self.host: str = top["host"]
        self.port: int = top["port"]
        self.username: str | None = top["username"]
        self.password: str | None = top["password"]
        if self.password is not None and self.username is None:
            raise ValueError("a password needs a username; add it")
        self.keep: bool = top["keep"]
        self.listen_ms = round(1000 * top["listen_s"])
        self.sleep_ms = round(1000 * top["sleep_s"])
        self.start_ms = round(1000 * top["start_s"])
        self.wifi = None if top["wifi"] is None else _table(top["wifi"], _WIFI, "wifi.")
        self.radio = None if top["radio"] is None else _table(top["radio"], _RADIO, "radio.")
        self.switch = None if top["switch"] is None else _table(top["switch"], _SWITCH, "switch.")
        if self.radio:
            self.radio["call_key"] = _key(self.radio["call_key"], "radio.call_key")
        elif self.switch:
            raise ValueError("a switch is worked by the control radio; add a radio table")


def _parse(text: str) -> "dict[str, Any]":
    try:
        document = json.loads(text)
    except (ValueError, RuntimeError):  # the second for nesting too deep
        document = None
    if not isinstance(document, dict):
        raise ValueError("it is not one JSON object; check its commas, quotes and braces")
    if isinstance(document.get("version"), int) and document["version"] > 1:
        raise ValueError("its version is newer than 1; update the node's program")
    return document


def _table(given: "dict[str, Any]", rules: "dict[str, Any]", prefix: str) -> "dict[str, Any]":
    for name in given:
        if name not in rules:
            raise ValueError(f"unknown key {prefix}{name}; the keys here are " + ", ".join(sorted(rules)))
    table = {}
    for name, rule in rules.items():
        kind = rule[0]
        value = given.get(name)
        if kind is int and type(value) is float and value % 1 == 0:
            value = int(value)
        if value is None or (value == "" and rule[1] == _NEEDED):
            value = rule[1]
            if value == _NEEDED:
                raise ValueError(f"{prefix}{name} is missing; add it")
        elif type(value) is not kind and not (kind is float and type(value) is int):
            raise ValueError(f"{prefix}{name} has the wrong type; write " + _KINDS.get(kind, kind.__name__))
        elif len(rule) > 2 and not rule[2] <= value <= rule[3]:
            raise ValueError(f"{prefix}{name} is {value}; give a value from {rule[2]} to {rule[3]}")
        table[name] = value
    return table


def _key(text: str, name: str) -> bytes:
    try:
        key = bytes.fromhex(text)
    except ValueError:
        key = b""
    if len(key) != 32:
        raise ValueError(f"{name} is no key; write it as 64 hexadecimal digits")
    return key


def _claims(text: str, top: "dict[str, Any]") -> Claims:
    claims = Claims(
        _degrees_e7(text, "lat", top["lat"]),
        _degrees_e7(text, "lon", top["lon"]),
        round(1000 * top["radius_m"]),
        top["rate_bytes_per_s"],
    )
    claims.height_mm = round(1000 * top["height_m"])
    claims.compute_ms = max(round(1000 * top["compute_s"]), 1) if top["compute_s"] else 0
    claims.deadline_ms = NO_DEADLINE if top["deadline_s"] is None else round(1000 * top["deadline_s"])
    claims.priority = top["priority"]
    return claims


def _degrees_e7(text: str, name: str, degrees: float) -> int:
    """From the digits as they are written: a board's float would move a node by up to a metre."""
    found = re.search('"' + name + r'"\s*:\s*(-?)(\d+)\.(\d+)\s*[,}]', text)
    if not found:
        return round(degrees * 10_000_000)
    size = (int(found.group(2) + (found.group(3) + "0000000")[:8]) + 5) // 10
    return -size if found.group(1) else size


def _whole_characters(text: str) -> str:
    """MicroPython's JSON reader leaves a surrogate pair as two characters."""
    codes: list[int] = []
    for code in map(ord, text):
        if codes and 0xD800 <= codes[-1] < 0xDC00 <= code < 0xE000:
            code = 0x10000 + ((codes.pop() - 0xD800) << 10) + code - 0xDC00
        codes.append(code)
    return "".join(map(chr, codes))
