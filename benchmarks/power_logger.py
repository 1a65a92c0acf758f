"""The logger in real time on a modelled ADS1115: its rate, its CPU, and how long a row stays unsynced."""

import os
import tempfile
import time
from pathlib import Path
from unittest import mock

from companion.power.logger import PowerLogger
from hw.autopilot.state import Fix
from sitl.i2c import SENSORS
from sitl.i2c.chips import Ads1115Chip

DURATION_S = 20


class InstantBus:
    """Real transfers take their time in the kernel, not in this process."""

    chip = Ads1115Chip(time.monotonic, lambda channel: 3.0 if channel else 2.2 + time.monotonic() % 0.01, 3.3)

    def write_i2c_block_data(self, address, register, data):
        self.chip.write(bytes([register, *data]))

    def read_i2c_block_data(self, address, register, length):
        self.chip.write(bytes([register]))
        return list(self.chip.read(length))

    def close(self):
        pass


def measure(source, path):
    logger = PowerLogger(SENSORS[source], InstantBus())
    synced, sync = [], os.fsync

    def noting_sync(handle):
        sync(handle)
        synced.append((time.monotonic(), os.fstat(handle).st_size))

    with mock.patch("os.fsync", noting_sync):
        logger.start(path)
        cpu_s = time.process_time()
        for _ in range(DURATION_S * 10):
            logger.update(Fix(time.monotonic(), 47, 8, 30, 3, 4, 0, voltage_v=16.0, current_a=18.0))
            time.sleep(0.1)
        cpu_s = time.process_time() - cpu_s
        logger.close()
    lines = path.read_text().splitlines(keepends=True)
    times_s, size, waits_s = [], len(lines[0] + lines[1]), []
    for line in lines[2:]:
        size += len(line)
        times_s.append(float(line.partition(",")[0]))
        waits_s.append(next(at_s for at_s, safe in synced[1:] if safe >= size) - times_s[-1])
    span_s = times_s[-1] - times_s[0]
    print(
        f"{source}: {len(times_s) / span_s:.1f} Hz, {cpu_s / span_s:.1%} of a core, "
        f"longest wait for the disk {max(waits_s):.2f} s, {size / span_s * 3600 / 1e6:.0f} MB an hour"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for source in ("autopilot", "ads1115"):
            measure(source, Path(folder, f"{source}.csv"))
