"""`companion replay`: checks that a recorded flight gives the same commands again."""

import argparse
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json
from companion.service.replay import replay

EXAMPLE = "companion replay out/demo"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("flight", type=Path, metavar="DIR", help="a flight's folder")


def run(args: argparse.Namespace) -> int:
    result = replay(args.flight)
    difference = result.first_difference
    detail = f"recorded {difference[0]}, replayed {difference[1]}" if difference else None
    if args.json:
        counts = {"commands": len(result.recorded), "damaged_lines": result.damaged_lines}
        print_json({"identical": not difference, **counts, "first_difference": detail})
    else:
        print(
            f"The commands differ: {detail}."
            if detail
            else f"All {len(result.recorded)} commands are identical."
        )
        if result.damaged_lines:
            print(f"{result.damaged_lines} damaged lines were skipped.")
    return EXIT_PARTLY_DONE if difference else EXIT_DONE
