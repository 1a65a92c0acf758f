"""Runs a subcommand, and turns its failures into one message and an exit code.

A command is a module with `EXAMPLE`, `add_arguments(parser)` and `run(args) -> int`. It must import
without the extras, so that its help always works, and may name in `NEEDS` the modules that `run` needs.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Mapping, Sequence
from types import ModuleType

from companion.cli.common.extras import EXTRA_OF_MODULE, install_advice, require
from companion.cli.common.output import (
    EXIT_BAD_INPUT,
    EXIT_DONE,
    EXIT_INTERRUPTED,
    printable,
    showing_remarks,
)
from companion.cli.common.spelling import add_synonyms, with_values_attached
from companion.errors import InputError


def dispatch(
    program: str, package: str, commands: Mapping[str, str], example: str, argv: Sequence[str] | None
) -> int:
    if "_ARGCOMPLETE" in os.environ:
        _complete(program, package, commands)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal without UTF-8 still gets the rest of a line
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    overview = _overview(program, commands, example)
    if not words:
        overview.print_help()
        return EXIT_DONE
    name = overview.parse_args(words[:1]).command
    try:
        return _run(f"{program} {name}", f"{package}.{name}", commands[name], words[1:])
    except InputError as error:
        message = str(error)
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        if module not in EXTRA_OF_MODULE:
            raise
        message = install_advice(module)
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
    listing = "\n".join(f"  {name:12}{job}" for name, job in commands.items())
    parser = _parser(program, f"commands:\n{listing}", example)
    parser.add_argument("command", choices=commands, metavar="COMMAND", help="each has its own --help")
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    return parser


def _run(program: str, module_name: str, job: str, words: Sequence[str]) -> int:
    module = importlib.import_module(module_name)
    parser = _parser(program, job[0].upper() + job[1:] + ".", module.EXAMPLE)
    _add_arguments(parser, module)
    args = parser.parse_args(with_values_attached(words))
    require(*getattr(module, "NEEDS", ()))
    with showing_remarks(args.json):
        return int(module.run(args))


def _add_arguments(parser: argparse.ArgumentParser, module: ModuleType) -> None:
    module.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON document and nothing else")
    add_synonyms(parser)


def _complete(program: str, package: str, commands: Mapping[str, str]) -> None:
    """Answers the shell's Tab key, and exits. Only the command on the line is imported."""
    import argcomplete

    typed = os.environ.get("COMP_LINE", "").split()[1:2]
    parser = argparse.ArgumentParser(program)
    subparsers = parser.add_subparsers()
    for name, job in commands.items():
        subparser = subparsers.add_parser(name, help=job)
        if name in typed:
            _add_arguments(subparser, importlib.import_module(f"{package}.{name}"))
    argcomplete.autocomplete(parser, always_complete_options=False)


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
