"""The `companion-sitl` command."""

from collections.abc import Sequence

from companion.cli.dispatch import dispatch

COMMANDS = {"fly": "fly the service against a simulated aircraft and nodes"}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("companion-sitl", "sitl.commands", COMMANDS, "companion-sitl fly --out out/demo", argv)
