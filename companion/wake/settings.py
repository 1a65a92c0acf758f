"""The config's [control_radio] table, the timing that follows from it, and the key of the calls."""

import math
import os
import re
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from companion.errors import InputError
from companion.formats.files import read_text, write_whole
from companion.formats.schema import Section
from hw.micropython.uavnode import frames

SLEEP_S = 20.0  # between a node's listening windows, unless its owner chooses
TICK_S = 0.1  # calls go out with a position, so up to this late
_MIN_PERIOD_S = 1.0  # call numbers count seconds
_MIN_SLOTS = 4
_MAX_SLOTS = 32
_GUARD_S = 0.03  # how late a node may start its answer
_SERIAL_BITS_PER_BYTE = 10  # 8N1
_KEY_BYTES = 32
_Path = Annotated[str, Meta(pattern=r"\A[^\x00]+\Z")]


class ControlRadioSection(Section, frozen=True):
    """A transparent serial module. The law sets `duty_cycle` by band and country, so it has no default."""

    port: _Path
    duty_cycle: Annotated[float, Meta(ge=0.001, le=1)]
    baud: Annotated[int, Meta(ge=1200, le=4_000_000)] = 9600
    air_bits_per_s: Annotated[float, Meta(ge=250, le=1e7)] = 9600.0
    overhead_s: Annotated[float, Meta(ge=0, le=0.5)] = 0.02  # each packet's preamble and header
    key_file: _Path = "call.key"
    call_on_ground: bool = False

    @property
    def answer_s(self) -> float:
        return self.air_s(frames.ANSWER_BYTES)

    def air_s(self, size_bytes: int) -> float:
        return self.overhead_s + 8 * size_bytes / self.air_bits_per_s

    def serial_s(self, size_bytes: int) -> float:
        return _SERIAL_BITS_PER_BYTE * size_bytes / self.baud


@dataclass(frozen=True, slots=True)
class Round:
    """One call and the slots for its answers."""

    period_s: float
    slots: int
    slot_ms: int
    call_s: float  # from the aircraft's port to a node's

    @property
    def listen_s(self) -> float:
        """A window this long holds a whole call, whenever it opens."""
        return self.period_s + TICK_S + self.call_s


def plan_round(radio: ControlRadioSection) -> Round:
    """The period is at least the longest call's air time over the duty cycle.

    Spacing each call so, in place of counting an hour's air time, keeps the duty cycle across restarts.
    """
    call_air_s = radio.air_s(frames.MAX_CALL_BYTES)
    call_s = call_air_s + 2 * radio.serial_s(frames.MAX_CALL_BYTES)
    slot_units = math.ceil((radio.answer_s + _GUARD_S) * 1e3 / frames.SLOT_UNIT_MS)
    slot_ms = slot_units * frames.SLOT_UNIT_MS
    fixed_s = call_s + 2 * radio.serial_s(frames.ANSWER_BYTES)
    period_s = max(_MIN_PERIOD_S, call_air_s / radio.duty_cycle, fixed_s + _MIN_SLOTS * slot_ms / 1e3)
    slots = math.floor(round((period_s - fixed_s) * 1e3 / slot_ms, 6))
    return Round(period_s, min(slots, _MAX_SLOTS), slot_ms, call_s)


def read_call_key(path: Path) -> bytes:
    if not path.exists():
        raise InputError(f"{path}: the control radio's key is missing; make it with `companion init`")
    text = read_text(path, 4096).strip()
    if not re.fullmatch(rf"[0-9a-fA-F]{{{2 * _KEY_BYTES}}}", text):
        raise InputError(f"{path}: not a key; write it as {2 * _KEY_BYTES} hexadecimal digits")
    return bytes.fromhex(text)


def make_call_key(path: Path, like: Path | None = None) -> bool:
    """False if there is one. Whoever may read `like`, the nodes' keys file, may read it."""
    if path.exists():
        return False
    write_whole(path, secrets.token_hex(_KEY_BYTES) + "\n", mode=0o600)
    if like and like.exists():
        model = like.stat()
        if os.geteuid() == 0:
            os.chown(path, model.st_uid, model.st_gid)
        path.chmod(model.st_mode & 0o660)
    return True
