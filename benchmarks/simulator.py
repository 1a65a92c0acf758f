"""The built-in autopilot beside real ArduPilot, where that is found: conformance figures and CPU cost.

Run from the checkout: python -m benchmarks.simulator
"""

import resource
import time

from sitl.ardupilot import find_binary
from sitl.autopilot.copter import Copter
from sitl.interface import AircraftSetup
from tests.sitl import trials


def row(name, cells):
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def ramp(time_s, distance_m):
    return f"{time_s:.1f} s, {distance_m:.0f} m"


def cpu_s():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def served_pace(binary):
    """Simulated seconds for each second of CPU, with an operator reading at 10 Hz."""
    start_s = cpu_s()
    with trials.airborne(binary, trials.mission(trials.waypoint(0, 50_000))) as operator:
        operator.sleep(200)
    return operator.time_s / (cpu_s() - start_s)


def model_pace():
    copter = Copter(AircraftSetup())
    copter.launch(trials.mission(trials.waypoint(0, 50_000)))
    start_s = cpu_s()
    copter.step(2000)
    return 2000 / (cpu_s() - start_s)


def autopilots(kind):
    real = find_binary(kind)
    binaries = [real, None] if real else [None]
    print()
    row(kind.title(), ["Real" if binary else "Built-in" for binary in binaries])
    return binaries


def main():
    binaries = autopilots("copter")
    flights = [trials.speed_trials(binary) for binary in binaries]
    for name, (read, _, _) in trials.RAMPS.items():
        row(name, [ramp(*read(flown[name])) for flown in flights])
    row("14 to 0.5", [ramp(*flown["14 to 0.5"].settling(0.5)) for flown in flights])
    row("25 asked, then 7", [ramp(*flown["too fast to 7"].reaching(7)) for flown in flights])
    row("Top speed", [f"{flown['too fast'].final_mps:.1f} m/s" for flown in flights])
    corners = [trials.corner_trial(binary, 14)[:4] for binary in binaries]
    for angle_deg, passes in zip((30, 60, 135, 45), zip(*corners, strict=True), strict=True):
        row(f"Turn of {angle_deg}°", [f"{c.least_mps:.1f} m/s, {c.miss_m:.1f} m" for c in passes])
    row("Times real time, over MAVLink", [f"{served_pace(binary):.0f}" for binary in binaries])
    print(f"The model alone: {model_pace():.0f} times real time")
    flights = [trials.airspeed_trials(binary) for binary in autopilots("plane")]
    for step in trials.PLANE_STEPS:
        band_mps = abs(step[1] - step[0]) / 10
        row(
            f"{step[0]} to {step[1]}",
            [ramp(*flown[step].reaching(step[1], 0, band_mps)) for flown in flights],
        )


if __name__ == "__main__":
    main()
