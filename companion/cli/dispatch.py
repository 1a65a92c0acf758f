"""Runs a subcommand, and turns its failures into one message and an exit code.

A command is a module with `EXAMPLE`, `add_arguments(parser)` and `run(args) -> int`.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Mapping, Sequence

from companion.cli.common.output import EXIT_BAD_INPUT, EXIT_DONE, EXIT_INTERRUPTED, printable
from companion.errors import InputError

_GROUND_MODULES = {"scipy", "cvxpy", "clarabel", "matplotlib", "pyulog"}


def dispatch(
    program: str, package: str, commands: Mapping[str, str], example: str, argv: Sequence[str] | None
) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal without UTF-8 still gets the rest of a line
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    name = _overview(program, commands, example).parse_args(words[:1]).command
    try:
        return _run(f"{program} {name}", f"{package}.{name}", commands[name], words[1:])
    except InputError as error:
        message = str(error)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _GROUND_MODULES:
            raise
        message = f"this needs {error.name}. In the project's folder, run: pip install '.[ground]'"
    except BrokenPipeError:
        # The reader left, as `head` does; keep the flush at exit quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_DONE
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    print(*map(printable, f"{program} {name}: {message}".split("\n")), sep="\n", file=sys.stderr)
    return EXIT_BAD_INPUT


def _overview(program: str, commands: Mapping[str, str], example: str) -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:10}{job}" for name, job in commands.items())
    parser = _parser(program, f"commands:\n{listing}", example)
    parser.add_argument("command", choices=commands, metavar="COMMAND", help="each has its own --help")
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    return parser


def _run(program: str, module_name: str, job: str, words: Sequence[str]) -> int:
    module = importlib.import_module(module_name)
    parser = _parser(program, job[0].upper() + job[1:] + ".", module.EXAMPLE)
    module.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON document and nothing else")
    return int(module.run(parser.parse_args(words)))


def _parser(program: str, description: str, example: str) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        program,
        description=description,
        epilog=f"example:\n  {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow to import, so only on demand

        print(version("uav-companion"))
        parser.exit()
