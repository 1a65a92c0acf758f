"""Checks the source of battery current, and its zero."""

from pathlib import Path

from companion.doctor.account import Account
from companion.doctor.finding import Check, Finding
from companion.power.health import ADVICE
from companion.power.settings import SensorSection
from companion.service.diagnostics import Survey
from hw.sensors.current import Flag

_SOURCE = Check("current sensor")
_ZERO = Check("sensor zero")
_IDLE_A = (-0.3, 3.0)  # the avionics and the Pi themselves draw an ampere or two
_AGREE_A = 0.7


def check_sensor(section: SensorSection, survey: Survey, account: Account, root: Path) -> list[Finding]:
    own = section.source != "autopilot"
    source = _check_chip(section, survey, account, root) if own else _check_monitor(survey)
    current_a = survey.sensor_a if own else survey.link.current_a
    if current_a is None or (own and survey.sensor_fault):
        return [source, _ZERO.skip("needs a sound reading")]
    if survey.link.armed:
        return [source, _ZERO.skip("the aircraft is armed")]
    cure = "stop the service, and run `companion calibrate`" if own else "set BATT_AMP_OFFSET against a meter"
    detail = f"{current_a:.2f} A with the motors off"
    monitor_a = survey.link.current_a
    if not _IDLE_A[0] <= current_a <= _IDLE_A[1]:
        return [source, _ZERO.warn(detail, f"unless a payload really draws that, {cure}")]
    if monitor_a and abs(current_a - monitor_a) > _AGREE_A:  # many power modules read 0 at idle
        return [source, _ZERO.warn(f"{detail}, but the autopilot measures {monitor_a:.2f} A", cure)]
    return [source, _ZERO.ok(detail)]


def _check_monitor(survey: Survey) -> Finding:
    if survey.link.vehicle is None:
        return _SOURCE.skip("needs a known autopilot")
    if survey.link.current_a is None:
        return _SOURCE.warn(*ADVICE[Flag.NO_CURRENT].split("; ", 1))
    return _SOURCE.ok("the autopilot's battery monitor")


def _check_chip(section: SensorSection, survey: Survey, account: Account, root: Path) -> Finding:
    bus = root / f"dev/i2c-{section.i2c_bus}"
    if not bus.exists():
        return _SOURCE.fail(f"{bus} does not exist", "run: sudo raspi-config nonint do_i2c 0; or set i2c_bus")
    if not account.may("rw", bus):
        return _SOURCE.fail(f"the user {account.name} may not use {bus}", account.cure_for_device(bus, "i2c"))
    if survey.sensor_a is None:
        cure = f"check its wiring and address; list the bus with: i2cdetect -y {section.i2c_bus}"
        return _SOURCE.fail(f"no {section.place} answers", cure)
    if survey.sensor_fault:
        return _SOURCE.fail_with(f"{section.place}: {survey.sensor_fault}", "check its wiring")
    return _SOURCE.ok(section.place)
