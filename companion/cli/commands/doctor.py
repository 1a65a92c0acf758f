"""`companion doctor`: checks an installation, and gives the cure for each fault."""

import argparse
import asyncio
import logging
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json, printable
from companion.doctor.examine import examine
from companion.doctor.finding import Finding, Verdict
from companion.doctor.node import examine_node
from companion.errors import InputError
from companion.service.config import INSTALLED_CONFIG, read_config
from companion.service.diagnostics import MAX_TIMEOUT_S
from companion.wake.node_file import INSTALLED_NODE_FILE

EXAMPLE = "sudo companion doctor"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "default: %(default)s; on a Pi that is a node, its node.json"
    add("--config", type=Path, default=INSTALLED_CONFIG, metavar="FILE", help=about)
    add("--timeout", type=float, default=10.0, metavar="SECONDS", help="for the autopilot (default: 10)")


def run(args: argparse.Namespace) -> int:
    if not 0 < args.timeout <= MAX_TIMEOUT_S:
        raise InputError(f"--timeout is {args.timeout:g}; give seconds above 0, up to {MAX_TIMEOUT_S:g}")
    is_node = args.config == INSTALLED_CONFIG and os.path.exists(INSTALLED_NODE_FILE)
    path = INSTALLED_NODE_FILE if is_node else args.config
    _require_readable(path)
    logging.getLogger("hw").setLevel(logging.CRITICAL)  # the findings say it better
    if path.name == INSTALLED_NODE_FILE.name:
        findings = examine_node(path)
    else:
        findings = asyncio.run(examine(read_config(path), args.timeout))
    sound = all(finding.status is not Verdict.FAIL for finding in findings)
    if args.json:
        print_json({"ok": sound, "checks": [asdict(finding) for finding in findings]})
    else:
        _print(findings)
    return EXIT_DONE if sound else EXIT_PARTLY_DONE


def _require_readable(config: Path) -> None:
    try:
        os.close(os.open(config, os.O_RDONLY | os.O_NONBLOCK))
    except PermissionError:
        raise InputError(f"{config}: this user may not read it; run this with sudo") from None
    except FileNotFoundError:
        raise InputError(
            f"{config}: there is no config; name yours with --config, or make one with `companion init`"
        ) from None


def _print(findings: Sequence[Finding]) -> None:
    width = max(len(finding.name) for finding in findings)
    for finding in findings:
        status = "FAIL" if finding.status is Verdict.FAIL else finding.status
        print(f"{status:4}  {finding.name:{width}}  {printable(finding.detail)}")
        if finding.cure:
            print(f"{'':4}  {'':{width}}  Cure: {printable(finding.cure)}")
    count = Counter(finding.status for finding in findings)
    words = {Verdict.OK: "passed", Verdict.WARN: "warned", Verdict.FAIL: "failed", Verdict.SKIP: "skipped"}
    print("\n" + ", ".join(f"{count[verdict]} {word}" for verdict, word in words.items()) + ".")
