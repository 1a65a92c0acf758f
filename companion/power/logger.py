"""Logs battery power on every flight. The bus and the disk each have a thread, so no call here waits."""

import math
import threading
import time
from collections import deque
from pathlib import Path

from companion.power.health import ADVICE, SensorHealth
from companion.power.logfile import LogFile, Sample
from companion.power.settings import SensorSection
from hw.autopilot.state import Fix
from hw.sensors.bus import Bus, Clock, SystemBus, SystemClock
from hw.sensors.current import CurrentSensor, Flag

_HUNG_S = 2.0
_DRIFT_S = 0.0002  # allowed between the two clocks, for each report


class PowerLogger:
    """An I²C source is logged at `rate_hz`, the autopilot's monitor once for each `update`.

    A simulated bus brings its own time, as `bus.clock`.
    """

    def __init__(self, section: SensorSection, bus: Bus | None = None, clock: Clock | None = None) -> None:
        self._section = section
        self._bus = bus or SystemBus(section.i2c_bus)
        self._clock: Clock = clock or getattr(bus, "clock", None) or SystemClock()
        self._log: LogFile | None = None
        self._logs: list[LogFile] = []  # with those that are still finishing
        self._fix: Fix | None = None
        self._unjudged: deque[Fix] = deque(maxlen=10_000)
        self._offset_s = -math.inf  # the autopilot's clock less ours
        self._sample: Sample | None = None
        self._sampled_at_s = time.monotonic()
        self._bus_error = ""
        self._closed = False
        self._sampler: threading.Thread | None = None
        if section.source != "autopilot":
            self._sampler = threading.Thread(target=self._sample_until_closed, name="power", daemon=True)
            self._sampler.start()

    def start(self, path: Path, fixed_wing: bool = False) -> None:
        """Begin a flight's log in the file `path`."""
        self.stop()
        description = f"source={self._section.source} aircraft={'fixed-wing' if fixed_wing else 'rotary'}"
        self._log = LogFile(Path(path), description, sampled=self._sampler is not None)
        self._logs = [*(log for log in self._logs if log.thread.is_alive()), self._log]

    def stop(self) -> None:
        if self._log is not None:
            self._log.end()
            self._log = None

    def update(self, fix: Fix) -> None:
        # The least delayed report shows the true offset.
        rebooted = self._fix is not None and fix.time_s < self._fix.time_s
        offset_s = fix.time_s - self._clock.arrival_s(fix.time_s)
        self._offset_s = offset_s if rebooted else max(offset_s, self._offset_s - _DRIFT_S)
        self._fix = fix
        if self._sampler is None:
            flag = Flag.NO_CURRENT if fix.current_a is None else None
            self._sample = Sample(fix.time_s, fix.current_a, flag, fix)
            if self._log is not None:
                self._log.samples.append(self._sample)
        else:
            self._unjudged.append(fix)
            if self._log is not None:
                self._log.fixes.append(fix)

    @property
    def has_sensor(self) -> bool:
        return self._sampler is not None

    @property
    def current_a(self) -> float | None:
        """The latest reading, sound or not: see `fault`."""
        return self._sample.current_a if self._sample else None

    @property
    def power_w(self) -> float | None:
        sample = self._sample
        fix = self._fix
        if sample is None or sample.current_a is None or sample.flag not in (None, Flag.MISMATCH):
            return None
        return (
            None if fix is None or fix.voltage_v is None or self._hung else sample.current_a * fix.voltage_v
        )

    @property
    def fault(self) -> str | None:
        if self._log is not None and self._log.fault:
            return self._log.fault
        flag = Flag.BUS_ERROR if self._hung else self._sample.flag if self._sample else None
        if flag == Flag.BUS_ERROR:
            return f"{ADVICE[flag]} ({self._section.place}: {'it hangs' if self._hung else self._bus_error})"
        return ADVICE[flag] if flag else None

    def close(self) -> None:
        """Finishes the log. Unlike the other calls it waits, for a few seconds at most."""
        self.stop()
        deadline_s = time.monotonic() + 5
        for log in self._logs:
            log.thread.join(max(0, deadline_s - time.monotonic()))
        self._closed = True
        self._bus.close()
        if self._sampler is not None:
            self._sampler.join(1)

    @property
    def _hung(self) -> bool:
        """Reports pile up while the sampler makes no progress."""
        return len(self._unjudged) > 10 and time.monotonic() - self._sampled_at_s > _HUNG_S

    def _sample_until_closed(self) -> None:
        sensor = self._section.build(self._bus, self._clock)
        health = SensorHealth(stuck_after_s=2 if self._section.source in ("ads1115", "ina226") else 20)
        period_s = 1 / self._section.rate_hz
        due_s = -math.inf
        fix = None
        while not self._closed:
            self._clock.sleep(max(0, due_s - self._clock.now_s()))
            now_s = self._clock.now_s()
            due_s = max(due_s + period_s, now_s)  # no burst after a delay
            while self._unjudged and self._is_past(self._unjudged[0], now_s):
                fix = self._unjudged.popleft()
            self._sample = sample = self._read(sensor, health, now_s, fix)
            self._sampled_at_s = time.monotonic()
            for log in self._logs if math.isfinite(sample.time_s) else ():
                if log.thread.is_alive():
                    log.samples.append(sample)

    def _is_past(self, fix: Fix, now_s: float) -> bool:
        return fix.time_s <= now_s + self._offset_s or fix.time_s > self._unjudged[-1].time_s

    def _read(self, sensor: CurrentSensor, health: SensorHealth, now_s: float, fix: Fix | None) -> Sample:
        try:
            reading = sensor.read()
        except OSError as error:
            self._bus_error = error.strerror or str(error)
            return Sample(now_s + self._offset_s, None, Flag.BUS_ERROR)
        reading = reading._replace(current_a=self._section.calibrated_a(reading.current_a))
        time_s = now_s + self._offset_s
        recent = fix if fix is not None and abs(time_s - fix.time_s) < 1 else None
        return Sample(time_s, reading.current_a, health.judge(now_s, reading, recent))
