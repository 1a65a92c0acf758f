import json
from pathlib import Path

import pytest

from companion.cli.main import main


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def write(tmp_path):
    """Saves text, bytes or a JSON document, and gives its path."""

    def save(name, content):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def run(capsys):
    """A command in this process: its exit code, and its JSON document or its error message."""

    def call(*words):
        code = main([*map(str, words), "--json"])
        out, err = capsys.readouterr()
        assert not (out and err)
        return code, json.loads(out) if out else err

    return call
