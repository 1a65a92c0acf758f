"""`companion release`: undoes what a killed service left in force."""

import argparse
import asyncio
from dataclasses import asdict
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json
from companion.errors import InputError
from companion.service.config import INSTALLED_CONFIG, read_config
from companion.service.release import release

EXAMPLE = "companion release --config /etc/uav-companion/companion.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, default=INSTALLED_CONFIG, metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument(
        "--force", action="store_true", help="also undo a speed or pause that may not be ours"
    )
    parser.add_argument("--timeout", type=float, default=10.0, metavar="SECONDS", help="default: %(default)g")


def run(args: argparse.Namespace) -> int:
    if not 0 < args.timeout <= 3600:
        raise InputError(f"--timeout is {args.timeout:g}; give a time above 0, up to 3600 seconds")
    result = asyncio.run(release(read_config(args.config), args.force, args.timeout))
    if args.json:
        print_json(asdict(result))
    else:
        print(f"{'Done' if result.done else 'Not done'}: {result.detail}.")
    return EXIT_DONE if result.done else EXIT_PARTLY_DONE
