"""`companion ui`: the planning page, on this computer only."""

import argparse
import html
import signal
import socket
import sys
import tempfile
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

from companion.cli.common.options import positive, whole
from companion.cli.common.output import EXIT_DONE, print_json
from companion.errors import InputError

NEEDS = ("nicegui",)
EXAMPLE = "companion ui sensors.xlsx"
_DEFAULT_PORT = 8781
_IMAGERY_URL = "https://server.arcgisonline.com/ArcGIS/rest/services/World_Imagery/MapServer/tile/{z}/{y}/{x}"
_IMAGERY_CREDIT = "Imagery: Esri, Maxar, Earthstar Geographics, and the GIS User Community"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files", type=Path, nargs="*", metavar="FILE", help="to start with: a sheet, a mission or a saved job"
    )
    add("--port", type=whole, metavar="N", help=f"on 127.0.0.1 (default {_DEFAULT_PORT}, or else a free one)")
    add("--no-browser", action="store_true", help="only print the address")
    add("--time-budget", type=positive, default=20.0, metavar="S", help="for each plan (default %(default)g)")
    add("--no-imagery", action="store_true", help="ask no server for map tiles, which show it where you look")
    add("--tiles", metavar="URL", help="another tile server, with {z}, {x} and {y} in its address")
    add("--tiles-credit", default="", metavar="TEXT", help="the credit that this server asks for")


def run(args: argparse.Namespace) -> int:
    from companion.ui.map_view import Tiles  # these need the extra
    from companion.ui.server import serve
    from companion.ui.session import Session

    if args.tiles and not all(part in args.tiles for part in ("{z}", "{x}", "{y}")):
        raise InputError("--tiles: the address needs {z}, {x} and {y}, as in https://host/{z}/{x}/{y}.png")
    tiles = Tiles(_IMAGERY_URL, _IMAGERY_CREDIT)
    if args.tiles:
        tiles = Tiles(args.tiles, html.escape(args.tiles_credit))
    with _listen(args.port) as listener, tempfile.TemporaryDirectory(prefix="companion-ui-") as folder:
        session = Session(Path(folder), args.time_budget)
        session.open(args.files)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the folder is removed
        with suppress(KeyboardInterrupt):
            serve(listener, session, None if args.no_imagery else tiles, lambda: _announce(url, args))
    return EXIT_DONE


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", _DEFAULT_PORT if port is None else port))
    except (OSError, OverflowError) as error:
        if port is None:
            return _listen(0)
        raise InputError(
            f"--port {port}: cannot listen there ({error}); give another, or 0 for any"
        ) from None


def _announce(url: str, args: argparse.Namespace) -> None:
    if args.json:
        print_json({"url": url})
    else:
        print(
            f"The planning page is at {url}\nCtrl-C ends it. Save the job first: it is kept only until then."
        )
    sys.stdout.flush()
    if not args.no_browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()  # it may block
