"""The autopilot's own warnings, which only the telemetry log holds."""

import mmap
import re
from pathlib import Path

from companion.report.flight.timeline import Happening
from hw.autopilot.texts import Severity
from hw.autopilot.wire import Codec, Counters, Framer, Message

# How GLOBAL_POSITION_INT (33) and STATUSTEXT (253) from an autopilot begin, in MAVLink 2 and 1.
_START = re.compile(rb"\xfd.[\x00\x01]\0..\x01([!\xfd])\0\0|\xfe...\x01([!\xfd])", re.DOTALL)
_FRAME_BYTES = 80


def autopilot_warnings(path: Path) -> list[Happening]:
    """Each is timed by the position report before it, so any before the first are left out."""
    if not path.is_file() or not path.stat().st_size:
        return []
    found: list[Happening] = []
    codec = Codec(None)
    position_at = None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:

        def message_at(at: int) -> Message:
            frame = next(Framer(Counters()).split(data[at : at + _FRAME_BYTES]), None)
            return codec.decode(frame) if frame and data[at : at + len(frame.raw)] == frame.raw else None

        for at, kind in [(start.start(), start[1] or start[2]) for start in _START.finditer(data)]:
            if kind == b"!":
                position_at = at if data[at + 1] <= 28 else position_at
            elif position_at is not None and (text := message_at(at)) and text.severity <= Severity.WARNING:
                position = message_at(position_at)
                if getattr(text, "chunk_seq", 0) and found:
                    found[-1] = found[-1]._replace(text=found[-1].text + text.text)
                elif position:
                    found.append(
                        Happening(position.time_boot_ms / 1000, "warning", f"Autopilot: {text.text}")
                    )
    return found
