"""`companion watchdog`: puts the watchdog script on the autopilot, on the ground."""

import argparse
import asyncio
from dataclasses import asdict
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json, printable
from companion.doctor.service import is_claimed
from companion.errors import InputError
from companion.service.config import INSTALLED_CONFIG, read_config
from hw.autopilot import script_install
from hw.autopilot.ground import GroundError, ground_session
from hw.autopilot.script_install import Installation, install_watchdog
from hw.autopilot.settings import LinkSettings

EXAMPLE = "sudo companion watchdog --reboot"
_MAX_TIMEOUT_S = 3600.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--config", type=Path, default=INSTALLED_CONFIG, metavar="FILE", help="default: %(default)s"
    )
    source.add_argument(
        "--url", metavar="ADDRESS", help="in place of a config: /dev/ttyACM0, tcp:HOST:PORT, udpin:HOST:PORT"
    )
    add = parser.add_argument
    add("--baud", type=int, metavar="N", help=f"with a serial --url (default: {LinkSettings.baud})")
    add("--reboot", action="store_true", help="reboot the autopilot if that is due, and see the script run")
    add(
        "--timeout",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="for a heartbeat, and for the script (default: 30)",
    )


def run(args: argparse.Namespace) -> int:
    if not 0 < args.timeout <= _MAX_TIMEOUT_S:
        raise InputError(f"--timeout is {args.timeout:g}; give seconds above 0, up to {_MAX_TIMEOUT_S:g}")
    settings = _link_settings(args)
    try:
        done = asyncio.run(_install(settings, script_install.SCRIPT.read_bytes(), args.reboot, args.timeout))
    except GroundError as error:
        raise InputError(str(error)) from None
    if args.json:
        print_json(asdict(done) | {"reboot_due": not (done.running or done.rebooted)})
    else:
        print(*map(printable, _describe(done)), sep="\n")
    return EXIT_DONE if done.running else EXIT_PARTLY_DONE


def _link_settings(args: argparse.Namespace) -> LinkSettings:
    if args.url is not None:
        try:
            return LinkSettings(args.url, LinkSettings.baud if args.baud is None else args.baud)
        except ValueError as error:
            raise InputError(str(error)) from None
    if args.baud is not None:
        raise InputError("--baud goes with --url; a config has its own, under [autopilot]")
    config = read_config(args.config)
    if is_claimed(config.state_dir):
        raise InputError(
            "the service is running, and holds the link to the autopilot; on the ground, run: "
            "sudo systemctl stop uav-companion, then this, and then start it again"
        )
    return config.link_settings()


async def _install(settings: LinkSettings, script: bytes, reboot: bool, timeout_s: float) -> Installation:
    async with ground_session(settings, timeout_s) as session:
        return await install_watchdog(session, script, reboot, timeout_s)


def _describe(done: Installation) -> list[str]:
    state = "was written and read back" if done.uploaded else "is up to date"
    lines = [f"{done.firmware}: {done.path} {state}."]
    if done.enabled_scripting:
        lines.append("SCR_ENABLE was 0, and is now 1.")
    if done.rebooted:
        lines.append("The autopilot has rebooted.")
    lines += [f"Warning: {warning}." for warning in done.warnings]
    if done.running:
        lines.append("The watchdog is running.")
    elif done.rebooted:
        lines.append("The watchdog is NOT running. If the autopilot is short of memory, raise SCR_HEAP_SIZE.")
    else:
        lines.append(
            "A reboot is due before it runs: cycle the autopilot's power, or run this with --reboot."
        )
    return lines
