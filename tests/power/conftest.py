import json

import pytest

from companion.cli.main import main


@pytest.fixture
def command(capsys):
    """Runs `companion ... --json` in this process: the exit code, and the document or the error."""

    def run(*words):
        code = main([*map(str, words), "--json"])
        out, error = capsys.readouterr()
        assert bool(out) == (code != 2)
        return code, json.loads(out) if out else error

    return run
