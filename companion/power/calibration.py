"""Two-point calibration of a current sensor against a meter."""

import re
import statistics
import tomllib
from typing import NamedTuple

from companion.errors import InputError
from companion.power.health import ADVICE
from companion.power.settings import SensorSection
from hw.sensors.bus import Bus, Clock


class Point(NamedTuple):
    """One steady current, by the ammeter and by the sensor."""

    true_a: float
    sensed_a: float  # before any calibration
    noise_a: float


class Calibration(NamedTuple):
    """What corrects the sensor's readings."""

    zero_a: float
    gain: float


def measure(section: SensorSection, bus: Bus, clock: Clock, true_a: float, duration_s: float = 3.0) -> Point:
    sensor = section.build(bus, clock)
    currents_a: list[float] = []
    end_s = clock.now_s() + duration_s
    while clock.now_s() < end_s or len(currents_a) < 10:
        try:
            reading = sensor.read()
        except OSError as error:
            raise InputError(
                f"no {section.place} answers ({error.strerror}); enable I²C, stop the service, and check "
                "with i2cdetect"
            ) from None
        if reading.flag:
            raise InputError(ADVICE[reading.flag])
        currents_a.append(reading.current_a)
        clock.sleep(0.005)
    half = len(currents_a) // 2
    early_a = statistics.fmean(currents_a[:half])
    late_a = statistics.fmean(currents_a[half:])
    if abs(late_a - early_a) > 0.1 + 0.02 * abs(early_a):
        raise InputError(
            f"the current moved from {early_a:.2f} to {late_a:.2f} A; hold it steady and start again"
        )
    return Point(true_a, statistics.fmean(currents_a), statistics.stdev(currents_a))


def calibrate(idle: Point, loaded: Point | None, present_gain: float) -> Calibration:
    """Without a loaded point only the zero is set."""
    gain = present_gain
    if loaded is not None:
        step_a = loaded.true_a - idle.true_a
        sensed_a = loaded.sensed_a - idle.sensed_a
        if step_a < 1:
            raise InputError(
                f"the load adds only {step_a:.2f} A, too little to set the gain; draw 1 A or more"
            )
        if not 0.75 < abs(sensed_a) / step_a < 1.33:
            raise InputError(
                f"the meter rose by {step_a:.2f} A but the sensor by {sensed_a:.2f} A; check that the load's "
                "current passes through it, and sensor, divider or shunt_ohm under [power]"
            )
        gain = step_a / sensed_a
    return Calibration(round(idle.sensed_a - idle.true_a / gain, 4), round(gain, 5))


def with_calibration(config: str, calibration: Calibration) -> str:
    """The config's text with these two values under [power], and all else as it was."""
    parts = re.split(r"(?m)^(?=[ \t]*\[)", config)
    for index, part in enumerate(parts):
        if re.match(r"\s*\[\s*power\s*\]", part):
            header, _, body = part.partition("\n")
            for key, value in reversed(calibration._asdict().items()):
                body, found = re.subn(rf"(?m)^([ \t]*{key}[ \t]*=[ \t]*)[^\s#]+", rf"\g<1>{value}", body)
                body = body if found else f"{key} = {value}\n{body}"
            parts[index] = f"{header}\n{body}"
    edited = "".join(parts)
    expected = tomllib.loads(config)
    expected["power"] |= calibration._asdict()
    try:
        if tomllib.loads(edited) == expected:
            return edited
    except tomllib.TOMLDecodeError:
        pass
    raise InputError(
        f"its power settings are not a plain [power] table; set zero_a = {calibration.zero_a} and "
        f"gain = {calibration.gain} there yourself"
    )
