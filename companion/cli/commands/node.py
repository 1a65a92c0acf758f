"""`companion node`: the ground side of the protocol."""

import argparse
import asyncio
import contextlib
import logging
import math
import signal
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json, printable
from companion.collect.folder import Folder
from companion.collect.ground import GroundNode
from companion.collect.keys import read_keys
from companion.collect.tasks import run_together
from companion.collect.wire import Claims
from companion.errors import InputError
from companion.formats.files import read_text
from companion.model.node import Site
from companion.wake.listener import Listener
from companion.wake.node_file import in_si_units, offered_folder, read_node_file
from hw.micropython.uavnode.settings import Settings
from hw.mqtt import BrokerSettings

EXAMPLE = (
    "companion node readings/ --id well-3 --lat 47.3977 --lon 8.5456 --radius-m 60 "
    "--rate-bytes-per-s 50000 --keys well-3.json --host aircraft.local"
)


_BESIDE_SETTINGS = {"settings", "check", "once", "timeout_s", "max_rate_bytes_per_s", "results", "json"}


class _SettingsFile(argparse.Action):
    """With a settings file, no other argument is required."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, value: object, _: object = None
    ) -> None:
        namespace.settings = value
        namespace.defaults = {action.dest: action.default for action in parser._actions}
        for action in parser._actions:  # argparse has no public way to list them
            action.required = False
        for group in parser._mutually_exclusive_groups:
            group.required = False


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="every file in and below it is offered, unless its name starts with a dot")
    add(
        "--settings",
        action=_SettingsFile,
        type=Path,
        metavar="FILE",
        help="a node.json from `companion provision`, in place of the folder, the beacon and the broker",
    )
    add("--check", action="store_true", help="only check the settings file")
    add("--delete", action="store_true", help="delete each file once the aircraft has all of it")
    add("--results", type=Path, metavar="DIR", help="where job results are kept (default: FOLDER/.results)")
    add("--once", action="store_true", help="stop when everything is acknowledged")
    add("--timeout-s", type=float, metavar="S", help="stop after this long")
    add(
        "--max-rate-bytes-per-s",
        type=float,
        default=math.inf,
        metavar="N",
        help="never send file bytes faster (default: as fast as the link carries)",
    )
    add = parser.add_argument_group("the beacon").add_argument
    add("--id", required=True, help="the node's name")
    add("--lat", type=float, required=True, help="degrees north")
    add("--lon", type=float, required=True, help="degrees east")
    add("--height-m", type=float, default=0.0, metavar="M", help="above the aircraft's take-off point")
    add("--radius-m", type=float, required=True, metavar="M", help="straight-line reach for data")
    add("--rate-bytes-per-s", type=float, required=True, metavar="N", help="the link's rate: a first guess")
    add("--compute-s", type=float, default=0.0, metavar="S", help="makes the upload a job of this length")
    add("--deadline-s", type=float, metavar="S", help="from the start of the aircraft's route")
    add("--priority", type=int, default=0, metavar="N", help="the higher is kept when not all can be served")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--keys", type=Path, metavar="FILE", help="a keys file with this node's key; see `companion keys`")
    add("--no-keys", action="store_true", help="no authentication; the aircraft must run without keys too")
    add = parser.add_argument_group("the broker").add_argument
    add("--host", default="127.0.0.1", help="default: %(default)s")
    add("--port", type=int, help="default: 1883, or 8883 with --tls")
    add("--username")
    add("--password-file", type=Path, metavar="FILE", help="holds the password on its first line")
    add("--tls", action="store_true")
    add("--ca-file", type=Path, metavar="FILE", help="the authority that signed the broker's certificate")
    add("--cert-file", type=Path, metavar="FILE", help="a client certificate")
    add("--key-file", type=Path, metavar="FILE", help="its private key")


def run(args: argparse.Namespace) -> int:
    if args.timeout_s is not None and not args.timeout_s > 0:
        raise InputError(f"--timeout-s is {args.timeout_s}; give a time above 0")
    logging.basicConfig(format="companion node: %(message)s")
    settings = _read_settings(args)
    if args.check:
        if args.json:
            print_json({"id": args.id})
        else:
            print(printable(f"The settings of node {args.id} are sound."))
        return EXIT_DONE
    if settings:
        args.folder.mkdir(exist_ok=True)
        broker = BrokerSettings(settings.host, settings.port, settings.username, settings.password)
        claims = in_si_units(settings.claims)
    else:
        broker = _broker(args)
        site = Site(args.lat, args.lon, args.radius_m, args.height_m)
        claims = Claims(site, args.rate_bytes_per_s, args.compute_s, args.deadline_s, args.priority)
    folder = Folder(args.folder, args.results)
    key = settings.key if settings else _key(args)
    node = GroundNode(broker, args.id, key, claims, folder, args.max_rate_bytes_per_s)
    if not args.json:
        print(printable(f"Offering {args.folder} as node {args.id}"), flush=True)
    asyncio.run(_serve(node, Listener(settings, node) if settings and settings.radio else None, args))
    reason = None if node.done else _why_unfinished(node, folder)
    if args.json:
        print_json(
            {
                "files_acknowledged": folder.files_acknowledged,
                "bytes_acknowledged": folder.bytes_acknowledged,
                "bytes_waiting": node.sender.waiting,
                "results": folder.results_kept,
                "unfinished": reason,
                "skipped": [{"name": name, "reason": why} for name, why in folder.problems.items()],
            }
        )
    else:
        print(
            f"Acknowledged: {folder.files_acknowledged} files, {folder.bytes_acknowledged} bytes. "
            f"Waiting: {node.sender.waiting} bytes. Results kept: {folder.results_kept}."
        )
        if reason:
            print(printable(f"Unfinished: {reason}"))
    return EXIT_PARTLY_DONE if reason or folder.problems else EXIT_DONE


def _read_settings(args: argparse.Namespace) -> Settings | None:
    """It fills in the id, the folder and whether to delete."""
    if args.settings is None:
        if args.check:
            raise InputError("--check is for a settings file; give one with --settings")
        return None
    for name, default in args.defaults.items():
        if name not in _BESIDE_SETTINGS and getattr(args, name, default) != default:
            raise InputError(f"{name} is given beside --settings; set it in {args.settings} instead")
    settings = read_node_file(args.settings)
    args.id = settings.id
    args.folder = offered_folder(args.settings, settings)
    args.delete = not settings.keep
    return settings


async def _serve(node: GroundNode, listener: Listener | None, args: argparse.Namespace) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(args.timeout_s):
            radio = [listener.run()] if listener else []
            await run_together(node.run(args.once, args.delete), stop.wait(), *radio)


def _why_unfinished(node: GroundNode, folder: Folder) -> str:
    if not folder.scanned:
        return "the folder was still being read"
    if node.link.error:
        return node.link.error
    if not node.sender.hello_heard:
        return "no aircraft was heard"
    if not node.sender.answered:
        return "the aircraft did not answer; check that it runs, and has the same key for this id"
    if node.sender.store_failing:
        return "the aircraft cannot store data"
    if node.sender.waiting:
        return "the aircraft has not taken everything yet"
    return "a result is still to come" if node.sender.result_pending else "a file is still being written"


def _key(args: argparse.Namespace) -> bytes | None:
    if args.no_keys:
        return None
    if (key := read_keys(args.keys).get(args.id)) is None:
        raise InputError(f"{args.keys}: no key for node {args.id!r}; make one with `companion keys`")
    return key


def _password(path: Path) -> str:
    if not (password := read_text(path, 2**16).strip().partition("\n")[0].rstrip()):
        raise InputError(f"{path}: the file is empty; write the password in it")
    return password


def _broker(args: argparse.Namespace) -> BrokerSettings:
    password = _password(args.password_file) if args.password_file else None
    port = (8883 if args.tls else 1883) if args.port is None else args.port
    return BrokerSettings(
        args.host, port, args.username, password, args.tls, args.ca_file, args.cert_file, args.key_file
    )
