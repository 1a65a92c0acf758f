"""`companion calibrate`: leads the user through setting a current sensor's zero and gain."""

import argparse
import os
import sys
from contextlib import closing
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, print_json
from companion.errors import InputError
from companion.formats.files import read_text, write_whole
from companion.formats.numbers import parse_number
from companion.formats.schema import convert, read_toml
from companion.power.calibration import Calibration, Point, calibrate, measure, with_calibration
from companion.power.settings import SensorSection
from hw.sensors.bus import SystemBus, SystemClock

EXAMPLE = "sudo companion calibrate --config /etc/uav-companion/companion.toml --write"
_IDLE = """1. Stop the service and take the propellers off. Leave the sensor powered, with as little
   current through it as you can. Amperes on your meter [0]: """
_LOADED = """2. Connect a steady load, such as lamps or a resistor: the nearer to hover current, the better.
   Amperes on your meter [skip, and keep the gain]: """


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the service's config")
    parser.add_argument("--write", action="store_true", help="put the result into the config")


def run(args: argparse.Namespace) -> int:
    section = convert(read_toml(args.config).get("power", {}), SensorSection, f"{args.config}: [power]")
    if section.source == "autopilot":
        raise InputError(
            f"{args.config}: the source is the autopilot's monitor; calibrate that in your ground station, "
            "or set source under [power]"
        )
    with closing(SystemBus(section.i2c_bus)) as bus:
        clock = SystemClock()
        idle = _told(measure(section, bus, clock, _ask_amperes(_IDLE) or 0.0))
        load_a = _ask_amperes(_LOADED)
        loaded = None if load_a is None else _told(measure(section, bus, clock, load_a))
    result = calibrate(idle, loaded, section.gain)
    if args.write:
        _store(args.config, result)
    if args.json:
        print_json({**result._asdict(), "noise_a": idle.noise_a, "written": args.write})
    else:
        print(
            f"Written to {args.config}:" if args.write else "Put these under [power], or repeat with --write:"
        )
        print(f"zero_a = {result.zero_a}\ngain = {result.gain}")
    return EXIT_DONE


def _ask_amperes(question: str) -> float | None:
    while True:
        print(question, end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise InputError("the input ended before the calibration did; run this in a terminal")
        if not line.strip():
            return None
        try:
            return abs(parse_number(line.strip().rstrip("aA")))
        except ValueError as error:
            print(f"   {error}", file=sys.stderr)


def _told(point: Point) -> Point:
    print(
        f"   The sensor reads {point.sensed_a:.3f} A, with {point.noise_a:.3f} A of noise.", file=sys.stderr
    )
    return point


def _store(path: Path, result: Calibration) -> None:
    try:
        text = with_calibration(read_text(path, 2**20), result)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    path = path.resolve()
    before = path.stat()
    write_whole(path, text, before.st_mode & 0o777)
    os.chown(path, before.st_uid, before.st_gid)  # the service must still be able to read it
