"""Puts the watchdog script on the autopilot, and finds out whether it runs."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from hw.autopilot.ftp import FtpClient
from hw.autopilot.ground import GroundError, GroundSession
from hw.autopilot.lease import ANNOUNCEMENT
from hw.autopilot.wire import Message

SCRIPT = Path(__file__).parents[1] / "watchdog.lua"
NEEDS = "ArduCopter 4.5 or ArduPlane 4.6, or later"
_FIRST_RELEASES = {"ArduCopter": (4, 5), "ArduPlane": (4, 6)}  # earlier scripts cannot hear MAVLink
_MARK = ANNOUNCEMENT.encode()  # by which a copy's source is known
_NAMES = ("watchdog.lua", "uav-companion-watchdog.lua")  # the second, if the first is someone else's
_PARTIAL_NAME = "uav-companion.tmp"  # the autopilot loads only names that end in .lua
_MAX_SCRIPT_BYTES = 256 * 1024
_SCRIPTS_FOLDER_DISABLED = 2  # the bit of SCR_DIR_DISABLE
_NO_CHECKSUM = -1
_COMPLAINTS = ("Lua", "Scripting", "Companion watchdog")  # how such texts begin
_LISTEN_S = 3.5
_REBOOT_S = 60.0


@dataclass(frozen=True)
class Installation:
    """What was done on the autopilot, and how things stand."""

    firmware: str
    path: str  # on the autopilot's card
    uploaded: bool  # False: the same file was there
    enabled_scripting: bool  # SCR_ENABLE was 0
    rebooted: bool = False
    running: bool = False  # this very file; an older one may run on until the reboot
    warnings: list[str] = field(default_factory=list)


def can_run_watchdog(firmware: str) -> bool:
    """By a firmware's name, such as "ArduCopter 4.6.2". Its board may still lack scripting."""
    found = re.match(r"(\w+) (\d+)\.(\d+)", firmware)
    if found is None or found[1] not in _FIRST_RELEASES:
        return False
    return (int(found[2]), int(found[3])) >= _FIRST_RELEASES[found[1]]


async def install_watchdog(
    session: GroundSession, script: bytes, reboot: bool, timeout_s: float
) -> Installation:
    """Raises GroundError. With `reboot`, it reboots the autopilot if the script needs that to run."""
    firmware = str(await session.identify())
    scripting_on = await _require_scripting(session, firmware)
    ftp = FtpClient(session)
    folder = await _scripts_folder(ftp)
    present = await _read_scripts(ftp, folder)
    copies = [name for name, source in present.items() if _MARK in source]
    name = copies[0] if copies else _free_name(folder, present)
    uploading = present.get(name) != script
    if uploading:
        await _upload(ftp, folder, name, script)
    if not scripting_on:
        await session.write_parameter("SCR_ENABLE", 1)
    warnings = [*_neighbour_warnings(folder, present, name), *await _checksum_warnings(session, uploading)]
    done = Installation(firmware, f"{folder}/{name}", uploading, not scripting_on, warnings=warnings)
    if scripting_on and not uploading and await _announces_itself(session, _LISTEN_S):
        return replace(done, running=True)
    if not reboot:
        return done
    await session.reboot(_REBOOT_S)
    running = await _announces_itself(session, timeout_s)
    complaints = [] if running else [text for text in session.texts if text.startswith(_COMPLAINTS)]
    said = [f"the autopilot says: {text}" for text in dict.fromkeys(complaints)]
    return replace(done, rebooted=True, running=running, warnings=[*warnings, *said])


async def _require_scripting(session: GroundSession, firmware: str) -> bool:
    """Returns whether it is on."""
    otherwise = "or fly without the watchdog, and set accept_no_watchdog = true under [control]"
    if not can_run_watchdog(firmware):
        raise GroundError(f"{firmware} cannot run the watchdog; upgrade to {NEEDS}, {otherwise}")
    enabled = await session.read_parameter("SCR_ENABLE")
    if enabled is None:
        raise GroundError(
            f"this build of {firmware} has no scripting, which needs more than 1 MB of flash; "
            f"use a board that has it, {otherwise}"
        )
    if int(await session.read_parameter("SCR_DIR_DISABLE") or 0) & _SCRIPTS_FOLDER_DISABLED:
        raise GroundError("SCR_DIR_DISABLE keeps scripts on the card from loading; clear its bit 1 (value 2)")
    return enabled != 0


async def _scripts_folder(ftp: FtpClient) -> str:
    """A board keeps its files under /APM. SITL and Linux keep them where they were started."""
    folder = "scripts" if await ftp.list_files("/APM") is None else "/APM/scripts"
    if await ftp.list_files(folder) is None:
        await ftp.make_folder(folder)
    return folder


async def _read_scripts(ftp: FtpClient, folder: str) -> dict[str, bytes]:
    """Every Lua file there: a copy of ours may have any name, and another may get in its way."""
    names = sorted(entry.name for entry in await ftp.list_files(folder) or ())
    return {
        name: await ftp.read(f"{folder}/{name}", _MAX_SCRIPT_BYTES) if _is_loaded(name) else b""
        for name in names
    }


def _is_loaded(name: str) -> bool:
    return name.endswith(".lua") and not name.startswith(".") and name.isascii()


def _free_name(folder: str, present: dict[str, bytes]) -> str:
    taken = {name.lower() for name in present}  # FAT ignores case
    for name in _NAMES:
        if name not in taken:
            return name
    raise GroundError(f"{folder}: {' and '.join(_NAMES)} are other scripts; rename one of them")


async def _upload(ftp: FtpClient, folder: str, name: str, script: bytes) -> None:
    """An older copy stays until the new one has been read back whole, so half a script is never loaded."""
    partial = f"{folder}/{_PARTIAL_NAME}"
    await ftp.write(partial, script)
    if await ftp.read(partial, len(script) + 1) != script:
        await ftp.remove(partial)
        raise GroundError(
            f"{partial}: it reads back differently; check that the SD card is sound and not full"
        )
    await ftp.remove(f"{folder}/{name}")
    await ftp.rename(partial, f"{folder}/{name}")


def _neighbour_warnings(folder: str, present: dict[str, bytes], ours: str) -> list[str]:
    """All scripts share one queue of received messages, and each message goes to one of them."""
    warnings = []
    for name, source in present.items():
        if name != ours and _MARK in source:
            warnings.append(f"{folder}/{name} is a second copy of the watchdog; remove it")
        elif name != ours and b"receive_chan" in source:
            warnings.append(
                f"{folder}/{name} also reads MAVLink, and will take messages meant for the watchdog; "
                "do not fly with both"
            )
    return warnings


async def _checksum_warnings(session: GroundSession, uploaded: bool) -> list[str]:
    return [
        f"{name} pins the old set of scripts, so arming will fail; set it to the sum that the autopilot names"
        for name in ("SCR_LD_CHECKSUM", "SCR_RUN_CHECKSUM")
        if uploaded and await session.read_parameter(name) not in (None, _NO_CHECKSUM)
    ]


async def _announces_itself(session: GroundSession, timeout_s: float) -> bool:
    def announces(message: Message) -> bool:
        return bool(message.get_type() == "NAMED_VALUE_FLOAT" and message.name == ANNOUNCEMENT)

    return await session.listen(announces, timeout_s) is not None
