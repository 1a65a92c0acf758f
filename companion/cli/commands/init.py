"""`companion init`: creates the config, an aircraft file and the node keys."""

import argparse
import shlex
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, print_json, printable
from companion.collect.keys import add_keys
from companion.collect.wire import check_id
from companion.errors import InputError
from companion.formats.aircraft import write_aircraft
from companion.formats.files import write_whole
from companion.provision.wifi import (
    CHANNEL,
    INTERFACE,
    SSID,
    WIFI_NAME,
    Wifi,
    access_point_profile,
    new_wifi,
    read_wifi,
    write_wifi,
)
from companion.service.config import Config, read_config
from companion.service.template import STARTER_AIRCRAFT, config_text
from companion.wake.settings import make_call_key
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
    add = parser.add_argument_group("the access point", f"kept in {WIFI_NAME} beside the config").add_argument
    add("--wifi-country", metavar="CODE", help="two letters, such as DE; needed for a new one")
    add("--wifi-channel", type=int, metavar="N", help=f"1 to 13 (default: {CHANNEL})")
    add("--wifi-ssid", metavar="NAME", help=f"default: {SSID}")
    add("--wifi-interface", metavar="NAME", help=f"default: {INTERFACE}")
    add("--wifi-profile", type=Path, metavar="FILE", help="write its profile for NetworkManager here")


def run(args: argparse.Namespace) -> int:
    _check(args)
    wifi_path = args.config.parent / WIFI_NAME
    wifi = _wifi(args, wifi_path)
    is_new = not args.config.exists()
    if is_new:
        args.config.parent.mkdir(parents=True, exist_ok=True)
        text = config_text(args.state_dir, args.url, args.broker_user, args.broker_password_file)
        write_whole(args.config, text)
    config = read_config(args.config)
    created = [config.path] if is_new else []
    created += _create_files(config, args.node)
    if wifi and not wifi_path.exists():
        write_wifi(wifi_path, wifi)
        created.append(wifi_path)
    if wifi and args.wifi_profile:
        write_whole(args.wifi_profile, access_point_profile(wifi), mode=0o600)
    if args.json:
        print_json({"created": [str(path) for path in created], "nodes": args.node})
        return EXIT_DONE
    if not is_new:
        print(f"Kept {config.path} as it is; to change a setting, edit it.")
    for path in created:
        print(f"Created {path}")
    if args.node and config.file.nodes.keys_file:
        print(f"These have a key: {printable(', '.join(args.node))}")
        print("For the folder that goes onto each node, see: companion provision --help")
    print(f"Next: companion doctor --config {shlex.quote(str(args.config))}")
    return EXIT_DONE


def _check(args: argparse.Namespace) -> None:
    try:
        parse_url(args.url)
    except ValueError as error:
        raise InputError(f"--url: {error}") from None
    for node in args.node:
        check_id(node)
    for text in (args.state_dir, args.broker_user, args.broker_password_file):
        if text is not None and not (text and text.isprintable()):
            raise InputError(f"{text!r} cannot stand in a config; give plain text")
    if args.broker_password_file and not args.broker_user:
        raise InputError("a broker password needs a username; give --broker-user too")


def _wifi(args: argparse.Namespace, path: Path) -> Wifi | None:
    """The access point that the options ask for. One that exists stands, since nodes have its settings."""
    options = {
        "country": args.wifi_country and args.wifi_country.upper(),
        "channel": args.wifi_channel,
        "ssid": args.wifi_ssid,
        "interface": args.wifi_interface,
    }
    given = {name: value for name, value in options.items() if value is not None}
    if not (given or args.wifi_profile):
        return None
    if not path.exists():
        if "country" not in given:
            raise InputError("a new access point needs its country; give it, as in --wifi-country DE")
        return new_wifi(given)
    wifi = read_wifi(path)
    for name, value in given.items():
        if value != getattr(wifi, name):
            raise InputError(
                f"{path}: the {name} is already {getattr(wifi, name)!r}; "
                "to change it, edit the file, and then write the nodes' folders again"
            )
    return wifi


def _create_files(config: Config, nodes: list[str]) -> list[Path]:
    created = []
    keys_file = config.file.nodes.keys_file
    if nodes and not keys_file:
        raise InputError(f"{config.path}: it runs without keys, so --node has no use; set keys_file in it")
    if not (aircraft := config.resolve(config.file.aircraft)).exists():
        write_aircraft(aircraft, STARTER_AIRCRAFT)
        created.append(aircraft)
    if keys_file:
        keys = config.resolve(keys_file)
        created += [] if keys.exists() else [keys]
        add_keys(keys, nodes)
        radio = config.file.control_radio
        if radio and make_call_key(config.resolve(radio.key_file), like=keys):
            created.append(config.resolve(radio.key_file))
    return created
