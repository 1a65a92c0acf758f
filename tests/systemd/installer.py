"""Runs the installer in a throwaway root, with a stand-in for the Python environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sitl.broker import find_mosquitto

SYSTEMD = Path(__file__).resolve().parents[2] / "systemd"
MOSQUITTO = find_mosquitto()
STAND_IN = f"""#!/bin/sh
[ "$2" = venv ] || exit 0
mkdir -p "$3/bin"
printf '#!/bin/sh\\necho "$@" >>"$0.log"; exit ${{PIP_EXIT:-0}}\\n' >"$3/bin/pip"
printf '#!/bin/sh\\nexec "{sys.executable}" -m companion.cli "$@"\\n' >"$3/bin/companion"
chmod +x "$3"/bin/*
"""

needs_root = pytest.mark.skipif(
    os.geteuid() != 0 or not (MOSQUITTO and shutil.which("systemd-analyze")),
    reason="the installer's tests need root, mosquitto and systemd's tools",
)


def install(root, *options, exit_code=0, **environment):
    environment = os.environ | {"PYTHON": str(root.parent / "python")} | environment
    command = [SYSTEMD / "install.sh", "--root", root, *options]
    done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == exit_code, done.stderr
    return done.stdout + done.stderr
