"""`companion fit` on 100 MB logs, beside pymavlink only reading those messages.

Name logs of your own to measure those in place of made-up ones.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

# In a process of its own, since a child's peak memory counts its parent's.
WRITE = """
import pathlib, sys
from tests.power import flights
path, flight = pathlib.Path(sys.argv[1]), flights.fly(headings=(0, 90) * 3, hold_s=20, wind=(3, 2))
write = flights.write_tlog if path.suffix == ".tlog" else flights.write_dataflash
one, two = (write(path, flight, imu_repeats=n).stat().st_size for n in (1, 2))
write(path, flight, imu_repeats=2 + (10**8 - one) // (two - one))
"""
READ = """
import sys
from pymavlink import mavutil
link, count = mavutil.mavlink_connection(sys.argv[1]), 0
while link.recv_match(type=sys.argv[2:]):
    count += 1
assert count > 10_000
"""
DATAFLASH = ["BAT", "CURR", "XKF1", "EKF1", "GPS", "BARO", "ARSP", "MSG"]
MESSAGES = {".bin": DATAFLASH, ".log": DATAFLASH, ".tlog": ["GLOBAL_POSITION_INT", "SYS_STATUS", "VFR_HUD"]}


def cost(*words):
    """CPU seconds and peak megabytes."""
    process = subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {words}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(name) for name in sys.argv[1:]] or [Path(folder, f"log{kind}") for kind in MESSAGES]
        for path in paths:
            if not sys.argv[1:]:
                subprocess.run([sys.executable, "-c", WRITE, path], check=True)
            ours_s, ours_mb = cost("-m", "companion.cli", "fit", path, "--json")
            theirs_s, theirs_mb = cost("-c", READ, path, *MESSAGES[path.suffix.lower()])
            print(
                f"{path.name}, {path.stat().st_size / 1e6:.0f} MB: fit {ours_s:.2f} s, {ours_mb:.0f} MB; "
                f"pymavlink {theirs_s:.2f} s, {theirs_mb:.0f} MB; ratio {ours_s / theirs_s:.2f}"
            )


if __name__ == "__main__":
    main()
