"""`companion provision`: writes a ready folder for each node of a nodes file."""

import argparse
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from companion.cli.common.options import (
    add_nodes_file_arguments,
    layout_option,
    not_negative,
    positive,
    whole,
)
from companion.cli.common.output import EXIT_DONE, print_json, print_table
from companion.collect.export import safe_name
from companion.collect.keys import KEY_BYTES, add_keys, read_keys
from companion.errors import InputError
from companion.formats.files import read_text, write_whole
from companion.formats.nodes import read_nodes
from companion.model.node import NodeReport
from companion.provision.folders import BOARDS, NODE_FILE, PI, Identity, Recipe, firmware, node_files
from companion.provision.wifi import WIFI_NAME, node_addresses, read_wifi
from companion.service.config import INSTALLED_CONFIG, Config, read_config
from companion.wake.settings import SLEEP_S, make_call_key, read_call_key

EXAMPLE = "sudo companion provision --nodes nodes.csv --kind esp32 --sensor sensor.py --out nodes/"
_MAX_NODES = 5000  # a folder has 60 kB
_MAX_TEXT_BYTES = 2**18
_NODES_LOGIN = "nodes"  # as the installer makes it


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, default=INSTALLED_CONFIG, metavar="FILE", help="default: %(default)s")
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="gets a folder for each node; they hold secrets",
    )
    add("--kind", choices=[*BOARDS, PI], type=str.lower, default="esp32", help="default: %(default)s")
    add("--sensor", type=Path, metavar="FILE", help="a board's sensor program, copied as sensor.py")
    add("--folder", metavar="PATH", help="what a node offers (default: outbox)")
    group = parser.add_argument_group("the nodes")
    add_nodes_file_arguments(group)
    add = group.add_argument
    add("--radius", type=positive, metavar="M", help="for nodes without radius_m")
    add("--rate", type=positive, metavar="BYTES/S", help="for nodes without rate_bytes_per_s")
    add("--bytes", type=whole, metavar="N", help="for nodes without bytes; only a switched Pi needs them")
    add = parser.add_argument_group("sleep").add_argument
    add("--sleep-s", type=not_negative, metavar="S", help=f"default: 4, or {SLEEP_S:g} with a control radio")
    add("--start-s", type=not_negative, metavar="S", help="from being woken to having joined")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--no-radio", action="store_true", help="these boards lack the config's control radio")
    add("--radio-port", metavar="DEVICE", help="a Pi's own control radio; its Wi-Fi is then off until called")
    add("--switched-by", choices=BOARDS, type=str.lower, help="the board that switches a Pi on when called")
    add = parser.add_argument_group("the broker, if it is not the installer's").add_argument
    add("--host", help="its address as a node sees it (default: the access point's)")
    add("--username")
    add("--password-file", type=Path, metavar="FILE")


def run(args: argparse.Namespace) -> int:
    config = read_config(args.config)
    if not config.file.nodes.keys_file:
        raise InputError(
            f"{config.path}: it runs without keys, and these nodes need one; set keys_file in it"
        )
    keys_path = config.resolve(config.file.nodes.keys_file)
    recipe = _recipe(args, config)
    nodes = _nodes(args)
    program = firmware()
    folders = _folders(args.out, nodes)
    for node in nodes:  # a trial, so that a bad node leaves no key and no folder behind
        node_files(node, recipe, Identity(bytes(KEY_BYTES), bytes(KEY_BYTES), None), program)
    known = read_keys(keys_path) if keys_path.exists() else {}
    args.out.mkdir(parents=True, exist_ok=True)
    keys = add_keys(keys_path, [node.id for node in nodes])
    call_key = b""
    if recipe.radio:
        make_call_key(config.resolve(recipe.radio.key_file), like=keys_path)
        call_key = read_call_key(config.resolve(recipe.radio.key_file))
    addresses = node_addresses(recipe.wifi, known | keys) if recipe.wifi else {}
    for node in nodes:
        identity = Identity(keys[node.id], call_key, addresses.get(node.id))
        _write(folders[node.id], node_files(node, recipe, identity, program))
    rows = [{"id": name, "folder": str(folders[name]), "address": addresses.get(name)} for name in folders]
    added = [name for name in keys if name not in known]
    if args.json:
        print_json({"nodes": rows, "added": added})
    else:
        print_table(["node", "folder", "address"], [[cell or "" for cell in row.values()] for row in rows])
        _print_next_steps(recipe, bool(added))
    return EXIT_DONE


def _nodes(args: argparse.Namespace) -> list[NodeReport]:
    if args.nodes is None:
        raise InputError("there are no nodes to write folders for; give their file with --nodes")
    size = args.bytes if args.switched_by else args.bytes or 0  # the others know what they hold
    nodes = read_nodes(args.nodes, args.radius, size, args.rate, layout=layout_option(args))
    if len(nodes) > _MAX_NODES:
        raise InputError(f"{args.nodes}: over {_MAX_NODES} nodes; split the file")
    return nodes


def _recipe(args: argparse.Namespace, config: Config) -> Recipe:
    radio = None if args.no_radio else config.file.control_radio
    if args.radio_port or args.switched_by:
        if args.kind != PI:
            raise InputError("--radio-port and --switched-by are for a Pi; add --kind pi")
        if radio is None:
            raise InputError(f"{config.path}: the aircraft has no control radio; add a [control_radio] table")
    elif args.kind == PI:
        radio = None
    if args.sensor and args.kind == PI:
        raise InputError("--sensor is for a board; on a Pi, any program can write into the node's folder")
    wifi_path = config.path.parent / WIFI_NAME
    wifi = read_wifi(wifi_path) if wifi_path.exists() else None
    host = args.host or (wifi and wifi.address)
    if not host:
        raise InputError(
            f"{wifi_path}: there is no access point; make one with `systemd/install.sh --access-point`, "
            "or give --host if the network is your own"
        )
    return Recipe(
        kind=args.kind,
        broker={"host": host, "port": config.file.broker.port} | _login(args, config),
        wifi=wifi,
        radio=radio,
        radio_port=args.radio_port,
        switched_by=args.switched_by,
        folder=args.folder,
        sleep_s=args.sleep_s,
        start_s=args.start_s,
        sensor=read_text(args.sensor, _MAX_TEXT_BYTES).encode() if args.sensor else None,
    )


def _login(args: argparse.Namespace, config: Config) -> dict[str, Any]:
    """Never the aircraft's own login, which may write acks."""
    if config.file.broker.tls:
        raise InputError(
            f"{config.path}: the broker wants TLS, which node.json lacks; use `companion node --tls`"
        )
    password_path = args.password_file or config.path.parent / f"{args.username or _NODES_LOGIN}.password"
    if args.password_file or password_path.exists():
        password = read_text(password_path, _MAX_TEXT_BYTES).strip()
        return {"username": args.username or _NODES_LOGIN, "password": password}
    if args.username or config.file.broker.username:
        raise InputError(
            f"{password_path}: there is no password for nodes; give --username and --password-file"
        )
    return {}


def _folders(out: Path, nodes: Sequence[NodeReport]) -> dict[str, Path]:
    """A folder is written again only if it is that node's."""
    folders = {}
    taken: dict[str, str] = {}
    for node in nodes:
        name = safe_name(node.id)
        if (other := taken.setdefault(name.casefold(), node.id)) != node.id:
            raise InputError(
                f"the nodes {other!r} and {node.id!r} would share a folder on a card; rename one"
            )
        folder = out / name
        if folder.exists() and _owner(folder) != node.id and any(folder.iterdir()):
            raise InputError(f"{folder}: it is not this node's folder; move it away, or give another --out")
        folders[node.id] = folder
    return folders


def _owner(folder: Path) -> object:
    for path in (folder / NODE_FILE, folder / "pi" / NODE_FILE):
        try:
            return json.loads(path.read_bytes())["id"]
        except (OSError, ValueError, LookupError, TypeError):
            continue
    return None


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    """For its owner's eyes only. Under sudo that is the user, who has to copy it."""
    folder.mkdir(mode=0o700, exist_ok=True)
    written = {folder}
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, content, mode=0o644 if name.endswith(".py") else 0o600)
        written |= {path, path.parent}
    if os.geteuid() == 0 and "SUDO_UID" in os.environ:
        for path in written:
            os.chown(
                path, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)), follow_symlinks=False
            )


def _print_next_steps(recipe: Recipe, has_new_keys: bool) -> None:
    if recipe.wifi is None:
        print("There is no access point, so these nodes have no Wi-Fi settings yet: add them to each.")
    if recipe.kind != PI or recipe.switched_by:
        place = "FOLDER/board" if recipe.switched_by else "FOLDER"
        print(f"To a board: cd {place} && mpremote cp -r * : + reset")
    if recipe.kind == PI:
        print(f"On a Pi: sudo systemd/install.sh --node {'FOLDER/pi' if recipe.switched_by else 'FOLDER'}")
    if has_new_keys:
        print("There are new keys, so restart the service: sudo systemctl restart uav-companion")
