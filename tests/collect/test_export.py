import json
import os

import pytest

from companion.cli.main import main
from companion.collect import wire
from companion.collect.batch import Work
from companion.collect.store import Store
from companion.service.config import read_config
from tests.collect.rig import put


@pytest.fixture
def store(tmp_path):
    """It stays open, as a running service would keep it."""
    with Store(tmp_path / "store.sqlite", create=True) as opened:
        yield opened


@pytest.fixture
def export(store, tmp_path, capsys):
    def run(*words, code=0):
        assert (
            main(["export", "--store", str(store.path), "--out", str(tmp_path / "out"), "--json", *words])
            == code
        )
        return json.loads(capsys.readouterr().out)

    return run


def written(tmp_path):
    out = tmp_path / "out"
    return {str(path.relative_to(out)): path.read_bytes() for path in out.rglob("*") if path.is_file()}


def test_whole_files_are_written_recorded_and_not_written_twice(store, export, tmp_path):
    put(store, "n1", "day/a.csv", b"a" * 20_000)
    put(store, "n2", "empty", b"")
    put(store, "n2", "cut", b"c" * 100, upto=40)
    first = export()
    assert written(tmp_path) == {"n1/day/a.csv": b"a" * 20_000, "n2/empty": b""}
    assert [(row["name"], row["stored_bytes"]) for row in first["unfinished"]] == [("cut", 40)]
    assert [bool(file.exported_to) for file in store.files()] == [True, True, False]
    second = export()
    assert (second["files_written"], second["files_already_there"]) == (0, 2)
    assert export("--new")["files"] == []
    export("--partial", "--prune")
    assert written(tmp_path)["n2/cut.partial"] == b"c" * 40
    assert [len(store.content(file)) for file in store.files()] == [0, 0, 40]


def test_other_content_is_never_overwritten(store, export, tmp_path):
    (tmp_path / "out/n1").mkdir(parents=True)
    (tmp_path / "out/n1/log.txt").write_bytes(b"mine")
    for name, content in [("log.txt", b"one!"), ("log.txt", b"two!"), ("log.txt/inner", b"3")]:
        put(store, "n1", name, content)
    for _ in range(2):
        export()
        assert written(tmp_path) == {
            "n1/log.txt": b"mine",
            "n1/log~2.txt": b"one!",
            "n1/log~3.txt": b"two!",
            "n1/log~4.txt/inner": b"3",
        }


def test_no_id_name_or_link_leads_out_of_the_folder(store, export, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/linked").symlink_to(tmp_path / "elsewhere")
    names = [
        "../../up",
        f"{tmp_path}/absolute",
        "a//b/",
        ".",
        "..",
        "\\..\\x",
        "\x1b[2J",
        "%" * 255,
        "é" * 127,
    ]
    contents = set()
    for node in ("..", "<b>x</b>", "linked", "/" * 128):
        for name in names:
            contents.add(content := f"{node} {name}".encode())
            put(store, node, name, content)
    export()
    assert set(written(tmp_path).values()) == contents
    assert not list((tmp_path / "elsewhere").iterdir())
    assert {path.name.partition(".")[0] for path in tmp_path.iterdir()} == {"elsewhere", "out", "store"}


def test_a_damaged_file_is_named_and_neither_written_nor_pruned(store, export, tmp_path):
    put(store, "n1", "bad", b"abc")
    put(store, "n1", "good", b"def")
    store._db.execute("UPDATE pieces SET data = x'616264' WHERE file = 1")
    assert "'bad'" in export("--prune", code=3)["problems"][0]
    assert written(tmp_path) == {"n1/good": b"def"}
    assert [(bool(file.exported_to), file.pruned) for file in store.files()] == [
        (False, False),
        (True, False),
    ]


def test_a_listing_shows_control_characters_as_text(store, capsys):
    put(store, "n\x1b[2J", "a\nb", b"abc")
    assert main(["export", "--store", str(store.path), "--list"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:3] == ["n\\x1b[2J", "a\\nb", "3"]


def test_the_services_config_names_the_store(tmp_path):
    config = tmp_path / "companion.toml"
    config.write_text(
        'version = 1\naircraft = "a.json"\nstate_dir = "state"\n'
        '[autopilot]\nurl = "unused"\n[nodes]\nallow_without_keys = true\n'
    )
    with Store(read_config(config).store_path, create=True) as store:
        put(store, "n1", "a", b"abc")
    assert main(["export", "--config", str(config), "--out", str(tmp_path / "out")]) == 0
    assert written(tmp_path) == {"n1/a": b"abc"}


def test_a_missing_store_is_an_error_and_nothing_is_made(tmp_path, capsys):
    assert main(["export", "--store", str(tmp_path / "absent"), "--out", str(tmp_path / "out")]) == 2
    assert "no store there" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_copy_that_failed_its_hash_can_be_exported_and_then_pruned(store, export, tmp_path):
    store.apply({"n1": Work(chunks=[wire.Chunk(0, bytes(16), 3, 0, "torn", b"abc")])})
    assert [row["state"] for row in export("--prune")["unfinished"]] == ["damaged"]
    assert store.content(store.files()[0]) == b"abc"
    export("--partial", "--prune")
    assert written(tmp_path) == {"n1/torn.partial": b"abc"}
    assert store.content(store.files()[0]) == b""
    assert export()["unfinished"] == []


def test_every_new_folder_on_the_way_to_a_file_is_synced(store, tmp_path, monkeypatch):
    put(store, "n1", "a", b"abc")
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda handle: synced.add(os.fstat(handle).st_ino))
    assert main(["export", "--store", str(store.path), "--out", str(tmp_path / "new/out")]) == 0
    assert synced >= {(tmp_path / name).stat().st_ino for name in (".", "new", "new/out", "new/out/n1")}
