"""The options of `companion-sitl fly` for nodes that sleep."""

import argparse

from companion.errors import InputError
from companion.schedule.validate import check_number
from companion.wake.settings import SLEEP_S
from sitl.sleepers import Awake, Sleep


def add_sleep_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("nodes that sleep").add_argument
    add("--control-radio", action="store_true", help="they sleep until the aircraft calls them on it")
    add(
        "--sleep",
        type=float,
        metavar="SECONDS",
        help=f"between listening windows (with the radio: {SLEEP_S:g})",
    )
    add("--boot", type=float, metavar="SECONDS", help="each is a Pi that is switched on, and needs this long")
    add("--control-range", type=float, metavar="M", help=f"the radio's reach (default: {Sleep.range_m:g})")
    add("--control-loss", type=float, metavar="SHARE", help="its packets lost, 0 to 1")


def sleep_option(args: argparse.Namespace) -> Sleep | None:
    for flag, value, greatest in (
        ("--sleep", args.sleep, 3600),
        ("--boot", args.boot, 600),
        ("--control-range", args.control_range, 1e6),
        ("--control-loss", args.control_loss, 1),
    ):
        if value is not None:
            check_number(flag, value, 0, greatest)
            if flag != "--sleep" and not args.control_radio:
                raise InputError(f"{flag} is for nodes with a control radio; give --control-radio too")
    if args.sleep is None and not args.control_radio:
        return None
    if args.real_tcp:
        raise InputError("sleeping nodes are simulated without real TCP; leave --real-tcp out")
    return Sleep(
        control_radio=args.control_radio,
        sleep_s=SLEEP_S if args.sleep is None else args.sleep,
        boot_s=args.boot or 0.0,
        range_m=Sleep.range_m if args.control_range is None else args.control_range,
        loss=args.control_loss or 0.0,
    )


def awake_line(awake: Awake) -> str:
    listening = f", and listens for {100 * awake.listening_share:.1f} %" if awake.listening_share else ""
    return f"Awake: over a day, a node is online for {100 * awake.data_link_share:.2f} %{listening}"
