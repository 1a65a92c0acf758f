"""`companion report`: one self-contained HTML page for a flight."""

import argparse
from pathlib import Path

from companion.cli.common.known import add_known_arguments, known_option
from companion.cli.common.output import EXIT_DONE, print_json, printable
from companion.errors import InputError
from companion.formats.record import RECORD_NAME
from companion.report.flight import REPORT_NAME, review_flight, write_report
from companion.report.flight.summary import headline
from companion.service.recorder import flight_folders

EXAMPLE = "companion report out/demo"
_MOST_NAMES = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "flight",
        type=Path,
        metavar="DIR",
        help="a flight's folder; or the service's state folder, for its newest flight",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help=f"default: {REPORT_NAME} beside the record")
    add_known_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.out and args.out.suffix.lower() not in (".html", ".htm") and not args.out.is_dir():
        raise InputError(f"--out {args.out}: a report is HTML; give a name that ends in .html")
    review = review_flight(_flight(args.flight), known_option(args))
    out = args.out or review.folder
    out = out / REPORT_NAME if out.is_dir() else out
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_report(review, out)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; name another file with --out") from None
    if args.json:
        print_json({**review.document(), "report": str(out)})
    else:
        lines = [f"{headline(review)}.", *review.warnings, f"Report: {out}"]
        if unheard := review.document()["never_heard"]:
            more = f" and {len(unheard) - _MOST_NAMES} more" if len(unheard) > _MOST_NAMES else ""
            lines.insert(1, f"Never heard: {', '.join(unheard[:_MOST_NAMES])}{more}.")
        print("\n".join(map(printable, lines)))
    return EXIT_DONE


def _flight(path: Path) -> Path:
    if (path / RECORD_NAME).exists():
        return path
    flights = flight_folders(path) or flight_folders(path / "flights")
    return flights[-1] if flights else path
