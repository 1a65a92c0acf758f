"""MAVLink telemetry logs: an 8-byte timestamp before each MAVLink 1 or 2 frame.

Time is the autopilot's own, from its position reports: the timestamps are a ground station's wall clock.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from companion.power.logs.frames import Block, Bytes, Damage, blocks, linked
from companion.power.logs.track import Integers, Numbers, ReadOptions, Recorder, Records, Track, battery_power

STAMP_BYTES = 8
MAGIC_2 = 0xFD  # MAVLink 1 frames begin with the next value
_NO_AUTOPILOT = 8
_FIXED_WING_TYPES = (1, *range(19, 26))  # with the VTOLs
_UNKNOWN_MV = 65535


class _Message(NamedTuple):
    number: int
    crc_extra: int
    fields: dict[str, tuple[str, int]]  # type and offset on the wire


_HEARTBEAT = _Message(0, 50, {"type": ("u1", 4), "autopilot": ("u1", 5)})
_SYS_STATUS = _Message(1, 124, {"mv": ("<u2", 14), "ca": ("<i2", 16)})
_POSITION = _Message(
    33,
    104,
    {"ms": ("<u4", 0), "altitude_mm": ("<i4", 12), "height_mm": ("<i4", 16), "ned_cmps": ("<3i2", 20)},
)
_VFR_HUD = _Message(74, 20, {"airspeed": ("<f4", 0)})
_BATTERY = _Message(
    147, 154, {"mv": ("<10u2", 10), "ca": ("<i2", 30), "id": ("u1", 32), "more_mv": ("<4u2", 41)}
)
_PARAMETER = _Message(22, 220, {"value": ("<f4", 0), "name": ("16u1", 8)})


class _Frames:
    """Everything in a block that looks like a frame. Checksums decide which of those in use are real."""

    def __init__(self, block: Block, damage: Damage) -> None:
        data = block.data
        at = np.flatnonzero(data[STAMP_BYTES : block.end] - np.uint8(MAGIC_2) < 2) + STAMP_BYTES
        second = data[at] == MAGIC_2
        payloads = at + np.where(second, 10, 6)
        lengths = data[at + 1].astype(np.int64)
        ends = payloads + lengths + 2 + np.where(second & (data[at + 2] & 1 == 1), 13, 0)  # a signature
        chained = linked(block, at - STAMP_BYTES, ends) & block.owns(at)
        damage.note(block, at[chained] - STAMP_BYTES, ends[chained])
        usable = block.owns(at) & (ends <= block.end) & ~(second & (data[at + 8] | data[at + 9] > 0))
        self._block = block
        self._at = at
        self._payloads = payloads
        self._lengths = lengths
        self._numbers = np.where(usable, data[at + np.where(second, 7, 5)].astype(np.int64), -1)
        self._systems = data[at + np.where(second, 5, 3)]
        self._chained = chained
        self.corrupt = 0

    def senders(self, message: _Message) -> Bytes:
        systems: Bytes = self._systems[self._chained & (self._numbers == message.number)]
        return systems

    def decode(self, message: _Message, system: int | None) -> tuple[Integers, dict[str, Numbers]]:
        chosen = np.flatnonzero(self._numbers == message.number)
        chosen = chosen[self._lengths[chosen] <= 64]
        if system is not None:
            chosen = chosen[self._systems[chosen] == system]
        sound = self._checksums_hold(chosen, message.crc_extra)
        self.corrupt += int((self._chained[chosen] & ~sound).sum())
        chosen = chosen[sound]
        # MAVLink 2 leaves trailing zeros off.
        payload = self._block.rows(self._payloads[chosen], 64) * (np.arange(64) < self._lengths[chosen, None])
        kinds, offsets = zip(*message.fields.values(), strict=True)
        dtype = np.dtype(
            {"names": list(message.fields), "formats": kinds, "offsets": offsets, "itemsize": 64}
        )
        table = payload.view(dtype)[:, 0]
        fields = {name: table[name].astype(float) for name in message.fields}
        return self._at[chosen], {**fields, "system": self._systems[chosen]}

    def _checksums_hold(self, chosen: Integers, extra: int) -> Numbers:
        data = self._block.data
        at = self._at[chosen] + 1
        ends = self._payloads[chosen] + self._lengths[chosen]
        crc = np.full(len(chosen), 0xFFFF, np.uint16)
        for index in range(int((ends - at).max(initial=0))):
            crc = np.where(at + index < ends, _accumulated(crc, data[at + index]), crc)
        crc = _accumulated(crc, np.array([extra], np.uint8))
        holds: Numbers = crc == data[ends] + 256 * data[ends + 1].astype(np.uint16)
        return holds


def _accumulated(crc: Numbers, byte: Bytes) -> Numbers:
    """One step of CRC-16/MCRF4XX."""
    mixed = (crc ^ byte) & 0xFF
    mixed = (mixed ^ mixed << 4) & 0xFF
    result: Numbers = crc >> 8 ^ mixed << 8 ^ mixed << 3 ^ mixed >> 4
    return result


def read(path: Path, options: ReadOptions) -> Track:
    recorder = Recorder(str(path), options)
    damage = Damage()
    vehicles: dict[int, bool] = {}
    system = None
    corrupt = 0
    positions = np.zeros(256, np.int64)
    for block in blocks(path, options):
        frames = _Frames(block, damage)
        _, beats = frames.decode(_HEARTBEAT, None)
        flying = beats["autopilot"] != _NO_AUTOPILOT
        for sender, kind in zip(
            beats["system"][flying].tolist(), beats["type"][flying].tolist(), strict=True
        ):
            vehicles.setdefault(sender, kind in _FIXED_WING_TYPES)
        positions += np.bincount(frames.senders(_POSITION), minlength=256)
        if system is None and positions.any():  # the aircraft is whoever reports its position most
            system = int(positions.argmax())
        if system is not None:
            recorder.add(list(_records(frames, system)))
            recorder.parameters |= _parameters(frames, system)
        corrupt += frames.corrupt
    recorder.fixed_wing = None if system is None else vehicles.get(system)
    recorder.warnings += damage.warnings(path.stat().st_size)
    if corrupt:
        recorder.warnings.append(f"damaged: {corrupt} messages failed their checksum")
    if sum(positions[sender] > 0 for sender in vehicles) > 1:
        recorder.warnings.append(f"holds several aircraft; only system {system} was read")
    return recorder.track()


def _parameters(frames: _Frames, system: int) -> dict[str, float]:
    _, fields = frames.decode(_PARAMETER, system)
    names = (row.tobytes().partition(b"\0")[0].decode("latin-1") for row in fields["name"].astype(np.uint8))
    return dict(zip(names, fields["value"].tolist(), strict=True))


def _records(frames: _Frames, system: int) -> Iterator[Records]:
    at, fields = frames.decode(_POSITION, system)
    north, east, down = fields["ned_cmps"].T / 100
    motion = {"north_mps": north, "east_mps": east, "climb_mps": -down, "height_m": fields["height_mm"] / 1e3}
    yield Records(at, fields["ms"] / 1e3, motion | {"altitude_m": fields["altitude_mm"] / 1e3})
    at, fields = frames.decode(_VFR_HUD, system)
    yield Records(at, at * np.nan, {"airspeed_mps": fields["airspeed"]})
    at, fields = frames.decode(_SYS_STATUS, system)
    yield _battery(1, at, np.where(fields["mv"] == _UNKNOWN_MV, 0, fields["mv"]), fields["ca"])
    at, fields = frames.decode(_BATTERY, system)
    cells_mv = np.column_stack([fields["mv"], fields["more_mv"]])  # cells 11 to 14 are in an extension
    millivolts = np.where(cells_mv == _UNKNOWN_MV, 0, cells_mv).sum(axis=1)
    for number in np.unique(fields["id"]):
        own = fields["id"] == number
        yield _battery(int(number) + 1, at[own], millivolts[own], fields["ca"][own])


def _battery(number: int, at: Integers, millivolts: Numbers, centiamps: Numbers) -> Records:
    current_a = np.where(centiamps == -1, np.nan, centiamps / 100)
    return Records(at, at * np.nan, battery_power(number, millivolts / 1e3, current_a))
