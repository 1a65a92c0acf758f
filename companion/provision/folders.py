"""The folder that goes onto a node: its settings, and the firmware or the Wi-Fi profile."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hw.micropython
from companion.errors import InputError
from companion.model.node import NodeReport
from companion.provision.wifi import NETMASK, Wifi, node_profile
from companion.wake.settings import SLEEP_S, ControlRadioSection, plan_round
from hw.micropython.uavnode.settings import Settings

PI = "pi"
NODE_FILE = "node.json"
PI_OUTBOX = "/var/lib/uav-companion/outbox"
# Pins that are free on the common boards, and play no part in their boot.
BOARDS = {
    "esp32": {
        "radio": {"uart": 2, "tx_pin": 33, "rx_pin": 32, "sleep_pin": 4},
        "switch": {"power_pin": 25, "halt_pin": 26, "halted_pin": 27},
    },
    "pico": {
        "radio": {"uart": 1, "tx_pin": 4, "rx_pin": 5, "sleep_pin": 6},
        "switch": {"power_pin": 10, "halt_pin": 11, "halted_pin": 12},
    },
}
_BOARD_START_S = 3.0  # an ESP32 that scans joins in 1.5 to 4 s
_PI_START_S = 8.0  # assumed: unblocking Wi-Fi, a scan and a join
_PI_BOOT_S = 45.0  # a boot of 40 s, and a join
_MODULE_START_S = 0.1  # assumed: from the sleep pin's fall until the module listens


@dataclass(frozen=True)
class Recipe:
    """What all nodes of one run have in common."""

    kind: str  # a board of BOARDS, or PI
    broker: Mapping[str, Any] = field(repr=False)  # host, port, username, password
    wifi: Wifi | None = field(repr=False)
    radio: ControlRadioSection | None = None
    radio_port: str | None = None  # of a Pi that listens itself
    switched_by: str | None = None  # the board that listens for a Pi
    folder: str | None = None
    sleep_s: float | None = None
    start_s: float | None = None
    sensor: bytes | None = None  # the owner's sensor.py


@dataclass(frozen=True, slots=True)
class Identity:
    """What a node gets for itself, and the key of the calls."""

    key: bytes = field(repr=False)
    call_key: bytes = field(repr=False)
    address: str | None


def firmware() -> dict[str, bytes]:
    root = Path(hw.micropython.__file__).parent
    paths = [root / "main.py", *sorted((root / "uavnode").glob("*.py"))]
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def node_files(
    node: NodeReport, recipe: Recipe, identity: Identity, program: Mapping[str, bytes]
) -> dict[str, bytes]:
    """Each file by its path in the node's folder. `program` is what `firmware` returns."""
    common = _common(node, recipe, identity)
    if recipe.kind != PI:
        settings = common | _board_wifi(recipe, identity) | _sleeping(recipe, recipe.kind, identity)
        sensor = {} if recipe.sensor is None else {"sensor.py": recipe.sensor}
        return {NODE_FILE: _text(settings), **program, **sensor}
    own_radio = _pi_radio(recipe, identity) if recipe.radio_port else {}
    files = {NODE_FILE: _text(common | own_radio)}
    if recipe.wifi and identity.address:
        files["wifi.nmconnection"] = node_profile(recipe.wifi, identity.address).encode()
    if recipe.switched_by is None:
        return files
    switch = BOARDS[recipe.switched_by]["switch"] | {"bytes": node.bytes_waiting}
    settings = common | _sleeping(recipe, recipe.switched_by, identity) | {"switch": switch}
    board = {NODE_FILE: _text(settings), **program}
    return {f"pi/{name}": files[name] for name in files} | {f"board/{name}": board[name] for name in board}


def _common(node: NodeReport, recipe: Recipe, identity: Identity) -> dict[str, Any]:
    optional = {"compute_s": node.compute_s, "priority": node.priority, "height_m": node.site.height_m}
    return {
        "version": 1,
        "id": node.id,
        "key": identity.key.hex(),
        "folder": recipe.folder or (PI_OUTBOX if recipe.kind == PI else "outbox"),
        "lat": round(node.site.lat, 7),
        "lon": round(node.site.lon, 7),
        "radius_m": node.site.radius_m,
        "rate_bytes_per_s": node.rate_bytes_per_s,
        **{name: value for name, value in optional.items() if value},
        **({} if node.deadline_s is None else {"deadline_s": node.deadline_s}),
        **recipe.broker,
    }


def _board_wifi(recipe: Recipe, identity: Identity) -> dict[str, Any]:
    wifi = recipe.wifi
    if wifi is None:
        return {}
    table = {"ssid": wifi.ssid, "password": wifi.password, "country": wifi.country, "channel": wifi.channel}
    return {"wifi": table | {"address": identity.address, "netmask": NETMASK}}


def _sleeping(recipe: Recipe, board: str, identity: Identity) -> dict[str, Any]:
    if recipe.radio is None:
        return {} if recipe.sleep_s is None else {"sleep_s": recipe.sleep_s}
    usual_start_s = _PI_BOOT_S if recipe.switched_by else _BOARD_START_S
    return {
        "listen_s": _listen_s(recipe.radio),
        "sleep_s": SLEEP_S if recipe.sleep_s is None else recipe.sleep_s,
        "start_s": usual_start_s if recipe.start_s is None else recipe.start_s,
        "radio": BOARDS[board]["radio"] | _radio(recipe.radio, identity),
    }


def _pi_radio(recipe: Recipe, identity: Identity) -> dict[str, Any]:
    """A Pi that runs gains nothing by not listening."""
    assert recipe.radio
    commands = {"wake_command": ["rfkill", "unblock", "wifi"], "sleep_command": ["rfkill", "block", "wifi"]}
    return {
        "listen_s": _listen_s(recipe.radio),
        "sleep_s": 0,
        "start_s": _PI_START_S if recipe.start_s is None else recipe.start_s,
        "radio": {"port": recipe.radio_port} | _radio(recipe.radio, identity) | commands,
    }


def _listen_s(radio: ControlRadioSection) -> float:
    return math.ceil(100 * (plan_round(radio).listen_s + _MODULE_START_S)) / 100


def _radio(radio: ControlRadioSection, identity: Identity) -> dict[str, Any]:
    return {
        "baud": radio.baud,
        "duty_cycle": radio.duty_cycle,
        "answer_s": math.ceil(1000 * radio.answer_s) / 1000,
        "call_key": identity.call_key.hex(),
    }


def _text(settings: Mapping[str, Any]) -> bytes:
    """Checked by the firmware's own reader, so that no node finds a fault in the field."""
    text = json.dumps(settings, indent=2, ensure_ascii=False) + "\n"
    try:
        Settings(text)
    except ValueError as error:
        raise InputError(f"node {settings['id']!r}: {error}") from None
    return text.encode()
