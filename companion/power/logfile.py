"""One flight's power log: samples joined to the autopilot's reports, and written on a thread of its own."""

import contextlib
import itertools
import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from companion.formats.files import sync_folder
from hw.autopilot.state import Fix
from hw.sensors.current import Flag

POWER_LOG_NAME = "power.csv"
TITLE = "# uav-companion power log"
VERSION = 1
_HEADER = (
    "time_s,current_a,voltage_v,speed_mps,north_mps,east_mps,climb_mps,height_m,airspeed_mps,"
    "autopilot_current_a,flag"
)
_FLUSH_S = 0.25  # a row waits two of these at most
_STALL_S = 0.5
_BACKLOG = 20_000  # rows held while the disk hangs; older ones are dropped


class Sample(NamedTuple):
    """One reading of the current."""

    time_s: float  # the autopilot's boot clock
    current_a: float | None
    flag: Flag | None
    fix: Fix | None = None  # None: joined when it is written


class LogFile:
    """Append to `samples` and `fixes` from any thread; neither waits for the disk."""

    def __init__(self, path: Path, description: str, sampled: bool) -> None:
        self.samples: deque[Sample] = deque(maxlen=_BACKLOG)
        self.fixes: deque[Fix] = deque(maxlen=_BACKLOG)
        self.fault: str | None = None
        self._path = path
        self._sampled = sampled
        self._unwritten = f"{TITLE} version={VERSION} {description}\n{_HEADER}\n".encode()
        self._handle: int | None = None
        self._fix: Fix | None = None
        self._newest_s = self._written_s = -math.inf
        self._sampled_at_s = time.monotonic()
        self._ending = threading.Event()
        self.thread = threading.Thread(target=self._run, name="power log", daemon=True)
        self.thread.start()

    def end(self) -> None:
        self._ending.set()

    def _run(self) -> None:
        while not self._ending.wait(_FLUSH_S):
            self._write(self._rows())
        self._write(self._rows())
        while self._sampled and len(self.fixes) > 1:  # the sampler is behind, as in a fast simulation
            time.sleep(_FLUSH_S / 5)
            self._write(self._rows())
        if self._handle is not None:
            with contextlib.suppress(OSError):
                os.close(self._handle)

    def _rows(self) -> Iterator[str]:
        newest_s = self.fixes[-1].time_s if self.fixes else self._newest_s
        silent = newest_s == self._newest_s
        self._newest_s = newest_s
        if self.samples:
            self._sampled_at_s = time.monotonic()
        # A sample waits for the report that follows it, unless reports have stopped.
        while self.samples and (silent or not 0 < self.samples[0].time_s - newest_s < 60):
            sample = self.samples.popleft()
            fix = sample.fix or self._fix_at(sample.time_s)
            if fix is not None and (sample.fix or not -1 < sample.time_s - self._written_s <= 0):
                self._written_s = sample.time_s
                yield _row(sample, fix)
        if time.monotonic() - self._sampled_at_s > _STALL_S:  # the sampler hangs in a transfer
            while len(self.fixes) > 1:
                fix = self._fix = self.fixes.popleft()
                if fix.time_s > self._written_s + _STALL_S:
                    yield _row(Sample(fix.time_s, None, Flag.BUS_ERROR), fix)

    def _fix_at(self, time_s: float) -> Fix | None:
        # Reports from before a reboot lie ahead of the newest one.
        while self.fixes and not time_s < self.fixes[0].time_s <= self.fixes[-1].time_s:
            self._fix = self.fixes.popleft()
        return self._fix

    def _write(self, rows: Iterator[str]) -> None:
        """What a full or missing disk refuses is kept, within a limit, and tried again."""
        text = "".join(rows).encode()
        if len(self._unwritten) < 100 * _BACKLOG:
            self._unwritten += text
        try:
            if self._handle is None:
                self._handle = self._create()
            while self._unwritten:
                self._unwritten = self._unwritten[os.write(self._handle, self._unwritten) :]
            os.fsync(self._handle)
            self.fault = None
        except OSError as error:
            self.fault = f"{self._path}: {error.strerror}; the power log is not being written"

    def _create(self) -> int:
        """An existing log is never overwritten: the next is power-2.csv."""
        first = self._path
        first.parent.mkdir(parents=True, exist_ok=True)
        names = itertools.chain([first], (first.with_stem(f"{first.stem}-{n}") for n in itertools.count(2)))
        path = next(name for name in names if not os.path.lexists(name))
        handle = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
        with contextlib.suppress(OSError):  # not every file system can sync a folder
            sync_folder(first.parent)
        return handle


def _row(sample: Sample, fix: Fix) -> str:
    flag = sample.flag or (Flag.NO_FIX if abs(sample.time_s - fix.time_s) > 1 else "")
    return (
        f"{sample.time_s:.3f},{_cell(sample.current_a)},{_cell(fix.voltage_v)},"
        f"{math.hypot(fix.north_mps, fix.east_mps):.2f},{fix.north_mps:.2f},{fix.east_mps:.2f},"
        f"{fix.climb_mps:.2f},{fix.height_m:.2f},{_cell(fix.airspeed_mps)},{_cell(fix.current_a)},{flag}\n"
    )


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"
