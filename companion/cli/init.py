"""`companion init`: creates the config, an aircraft file and the node keys."""

import argparse
from pathlib import Path

from companion.cli.output import EXIT_DONE, print_json
from companion.collect.keys import add_keys
from companion.collect.wire import check_id
from companion.errors import InputError
from companion.formats.aircraft import write_aircraft
from companion.formats.files import write_whole
from companion.service.config import read_config
from companion.service.template import STARTER_AIRCRAFT, config_text
from hw.autopilot.settings import parse_url

EXAMPLE = "companion init --config companion.toml --url /dev/serial0 --node well-1 --node well-2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, required=True, metavar="FILE", help="nothing that exists is overwritten")
    add("--url", default="/dev/serial0", help="the autopilot's address (default: %(default)s)")
    add("--state-dir", metavar="DIR", default="state", help="from the config's folder (default: %(default)s)")
    add("--broker-user", metavar="NAME")
    add("--broker-password-file", metavar="FILE", help="from the config's folder")
    add("--node", action="append", default=[], metavar="ID", help="gets a key; may be repeated")


def run(args: argparse.Namespace) -> int:
    try:
        parse_url(args.url)
    except ValueError as error:
        raise InputError(f"--url: {error}") from None
    for node in args.node:
        check_id(node)
    created = []
    if not args.config.exists():
        args.config.parent.mkdir(parents=True, exist_ok=True)
        write_whole(
            args.config, config_text(args.state_dir, args.url, args.broker_user, args.broker_password_file)
        )
        created.append(args.config)
    config = read_config(args.config)
    if not (aircraft := config.resolve(config.file.aircraft)).exists():
        write_aircraft(aircraft, STARTER_AIRCRAFT)
        created.append(aircraft)
    if config.file.nodes.keys_file:
        keys = config.resolve(config.file.nodes.keys_file)
        created += [] if keys.exists() else [keys]
        add_keys(keys, args.node)
    if args.json:
        print_json({"created": [str(path) for path in created]})
    else:
        print("\n".join(f"Created {path}" for path in created) or "Everything was there already.")
        print(f"Next: companion doctor --config {args.config}")
    return EXIT_DONE
