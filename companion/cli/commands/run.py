"""`companion run`: the onboard service."""

import argparse
import asyncio
import json
import logging
import os
import signal
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json

EXAMPLE = "companion run --config /etc/uav-companion/companion.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="see `companion init`")


def run(args: argparse.Namespace) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our arrays are tiny; its threads only cost memory
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    status_json, given_back = asyncio.run(_serve(args.config))
    if args.json:
        print_json(json.loads(status_json))
    return EXIT_DONE if given_back else EXIT_PARTLY_DONE


async def _serve(path: Path) -> tuple[bytes, bool]:
    from companion.service.config import read_config  # after the setting above, as these load numpy
    from companion.service.service import Service

    service = Service(read_config(path))
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, service.stop)
    try:
        await service.run()
    finally:
        given_back = await service.release_what_is_left()
    return service.status_json, given_back
