"""`companion completion`: the script that makes a shell complete commands and options."""

import argparse

from companion.cli.common.output import EXIT_DONE, print_json

EXAMPLE = 'eval "$(companion completion bash)"    # or put that line in ~/.bashrc'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh", "fish", "powershell"), help="the shell that you use")


def run(args: argparse.Namespace) -> int:
    from argcomplete.shell_integration import shellcode

    script = shellcode(["companion", "companion-sitl"], shell=args.shell)
    if args.json:
        print_json({"shell": args.shell, "script": script})
    else:
        print(script)
    return EXIT_DONE
