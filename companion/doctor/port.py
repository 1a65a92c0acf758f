"""Checks of a serial port that need not open it."""

import os
import re
from contextlib import suppress
from pathlib import Path

from companion.doctor.account import Account
from companion.doctor.finding import Check, Finding

_DEVICE = Check("serial device")
_ACCESS = Check("serial permissions")
_CONSOLE = Check("serial console")
_LIKELY_PORTS = ("dev/serial/by-id/*", "dev/serial0", "dev/ttyAMA[0-9]", "dev/ttyACM*", "dev/ttyUSB*")
_MODEM_MANAGER = "ModemManager"
_NO_MODEM = (
    "give the device a udev rule like those in /etc/udev/rules.d/70-uav-companion.rules; or, "
    "if the Pi has no modem, run: sudo systemctl disable --now ModemManager"
)
_CONSOLE_OFF = "run: sudo raspi-config nonint do_serial_cons 1, and reboot"


def check_port(device: Path, account: Account, service_pid: int | None, root: Path) -> list[Finding]:
    """`root` holds dev, proc and etc."""
    if not device.exists():
        others = sorted(f"/{path.relative_to(root)}" for glob in _LIKELY_PORTS for path in root.glob(glob))
        cure = "plug it in, or turn the GPIO port on: sudo raspi-config nonint do_serial_hw 0, and reboot"
        hint = f"; or set url to one that is here: {', '.join(others)}" if others else ""
        return [_DEVICE.fail(f"{device} does not exist", cure + hint)]
    if not device.is_char_device():
        return [_DEVICE.fail(f"{device} is not a serial device", "set url to one such as /dev/serial0")]
    if account.may("rw", device):
        access = _ACCESS.ok(f"the user {account.name} may use it")
    else:
        cure = account.cure_for_device(device, "dialout")
        access = _ACCESS.fail(f"the user {account.name} may not use {device}", cure)
    return [_check_choice(device, root), access, _check_sharing(device, service_pid, root)]


def _check_choice(device: Path, root: Path) -> Finding:
    model = _text(root / "proc/device-tree/model")
    name = device.resolve().name
    if re.search(r"Raspberry Pi (Compute Module )?5", model) and name == "ttyAMA10":
        return _DEVICE.warn(
            f"{device} is this Pi 5's debug connector", 'for the GPIO header, set url = "/dev/ttyAMA0"'
        )
    if "Raspberry Pi" in model and name == "ttyS0":
        return _DEVICE.warn(
            f"{device} is the mini UART, which loses bytes at high baud rates",
            "add dtoverlay=disable-bt to /boot/firmware/config.txt, and reboot",
        )
    return _DEVICE.ok(f"{device} is there" if name == device.name else f"{device} is {device.resolve()}")


def _check_sharing(device: Path, service_pid: int | None, root: Path) -> Finding:
    real = device.resolve()
    for console in re.findall(r"(?<!\S)console=([^,\s]+)", _text(root / "proc/cmdline")):
        if (root / "dev" / console).resolve() == real:
            return _CONSOLE.fail(f"the kernel's console is on {device}", _CONSOLE_OFF)
    for unit in root.glob("etc/systemd/system/*.wants/serial-getty@*.service"):
        if (root / "dev" / unit.stem.partition("@")[2]).resolve() == real:
            cure = f"run: sudo systemctl disable --now {unit.name}"
            return _CONSOLE.fail(f"a login console is enabled on {device}", cure)
    for pid in _holders(real, root):
        name = _text(root / f"proc/{pid}/comm").strip()
        if name.endswith(("getty", "login")):
            return _CONSOLE.fail(f"a login console ({name}, process {pid}) reads {device}", _CONSOLE_OFF)
        if pid not in (service_pid, os.getpid()):
            cure = "stop it, or share the port through mavlink-router"
            return _CONSOLE.fail(
                f"{name} (process {pid}) has {device} open", _NO_MODEM if name == _MODEM_MANAGER else cure
            )
    if _modem_manager_may_probe(real, root):
        return _CONSOLE.warn(
            f"ModemManager is running, and may seize {device} whenever it is plugged in", _NO_MODEM
        )
    return _CONSOLE.ok("no console or other program is seen on it")


def _modem_manager_may_probe(device: Path, root: Path) -> bool:
    """It probes each new USB serial port that udev has not marked."""
    if not device.name.startswith(("ttyACM", "ttyUSB")):
        return False
    if not any(_text(path).strip() == _MODEM_MANAGER for path in root.glob("proc/[0-9]*/comm")):
        return False
    number = device.stat().st_rdev
    marks = _text(root / f"run/udev/data/c{os.major(number)}:{os.minor(number)}")
    return not re.search(r"(?m)^E:ID_MM_(DEVICE|PORT)_IGNORE=1$", marks)


def _holders(device: Path, root: Path) -> list[int]:
    """Only root sees other users' processes."""
    holders = []
    for folder in root.glob("proc/[0-9]*/fd"):
        opened = set()
        with suppress(OSError):
            for link in folder.iterdir():
                with suppress(OSError):
                    opened.add(link.readlink())
        is_far_end = device.parent.name == "pts" and any(path.name == "ptmx" for path in opened)
        if device in opened and not is_far_end:
            holders.append(int(folder.parent.name))
    return sorted(holders)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
