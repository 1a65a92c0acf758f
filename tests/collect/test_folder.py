import os
from pathlib import Path

import pytest

from companion.collect import folder as folder_module
from companion.collect import wire
from companion.collect.folder import Folder
from companion.collect.window import Offer
from companion.errors import InputError


def test_only_regular_visible_files_with_usable_names_are_offered(tmp_path):
    (tmp_path / ("d" * 200)).mkdir()
    (tmp_path / "answers").mkdir()
    for name in ["plain", ".hidden", "d" * 200 + "/" + "e" * 60, os.fsdecode(b"\xff"), "answers/old"]:
        (tmp_path / name).write_bytes(b"x")
    (tmp_path / "link").symlink_to("plain")
    os.mkfifo(tmp_path / "pipe")
    folder = Folder(tmp_path, tmp_path / "answers")
    assert [offer.name for offer in folder.scan()] == ["plain"]
    assert len(folder.problems) == 2


def test_a_new_file_waits_until_it_holds_still_and_a_growing_one_keeps_its_offer(tmp_path):
    folder = Folder(tmp_path)
    folder.scan()
    (tmp_path / "log").write_bytes(b"one")
    assert folder.scan() == []
    (offer,) = folder.scan()
    with (tmp_path / "log").open("ab") as log:
        log.write(b"two")
    assert folder.scan() == [offer]
    folder.acknowledged(offer)
    folder.delete_acknowledged()
    folder.scan()
    assert [offer.size for offer in folder.scan()] == [6]


def test_only_acknowledged_content_is_deleted_even_if_the_clock_hides_a_change(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_module, "_stamp", lambda status: (status.st_size, 0, 0, 0))
    for name in ("changed", "sent", "unsent"):
        (tmp_path / name).write_bytes(b"old")
    folder = Folder(tmp_path)
    for offer in folder.scan()[:2]:
        folder.acknowledged(offer)
    (tmp_path / "changed").write_bytes(b"new")
    folder.delete_acknowledged()
    assert sorted(os.listdir(tmp_path)) == [".acknowledged", "changed", "unsent"]
    folder.scan()
    assert [offer.name for offer in folder.scan()] == ["changed", "unsent"]


def test_acknowledgements_outlive_a_restart_and_a_torn_line(tmp_path):
    for name in "abc":
        (tmp_path / name).write_text(name)
    for left in (3, 2, 1):
        folder = Folder(tmp_path)
        offers = folder.scan()
        assert len(offers) == left
        folder.acknowledged(offers[0])
        with (tmp_path / ".acknowledged").open("ab") as ledger:
            ledger.write(b"\n12ab\0\xff")
    (tmp_path / ".acknowledged").write_text("uav-companion acknowledged files, version 2\n")
    with pytest.raises(InputError, match="version 2 is newer"):
        Folder(tmp_path)


def test_a_result_that_cannot_be_written_is_not_confirmed(tmp_path):
    (tmp_path / ".results").touch()
    assert not Folder(tmp_path).keep_result(wire.Result(bytes(8), wire.JobStatus.DONE, b"x"))


def all_acknowledged(path):
    folder = Folder(path)
    for offer in folder.scan():
        folder.acknowledged(offer)
    return folder


def test_a_file_that_a_logger_holds_open_is_deleted_only_once_closed(tmp_path):
    with (tmp_path / "log").open("wb", buffering=0) as log:
        log.write(b"one")
        folder = all_acknowledged(tmp_path)
        folder.delete_acknowledged()
        assert folder.scan() == []
        assert (tmp_path / "log").read_bytes() == b"one"
    folder.delete_acknowledged()
    assert os.listdir(tmp_path) == [".acknowledged"]


@pytest.mark.parametrize("how", ["appended", "replaced"])
def test_what_is_written_at_the_moment_of_deletion_is_still_offered(tmp_path, monkeypatch, how):
    log, new = tmp_path / "log", tmp_path / ".new"
    log.write_bytes(b"one")
    folder = all_acknowledged(tmp_path)

    def just_after_a_write(step):
        def run(*arguments):
            monkeypatch.undo()
            with (log if how == "appended" else new).open("ab") as file:
                file.write(b"two")
            if how == "replaced":
                new.replace(log)
            return step(*arguments)

        return run

    for name in ("rename", "unlink"):
        monkeypatch.setattr(Path, name, just_after_a_write(getattr(Path, name)))
    folder.delete_acknowledged()
    folder.scan()
    contents = [folder.read(offer, 0, offer.size) for offer in folder.scan()]
    assert contents == [b"onetwo" if how == "appended" else b"two"]


def test_the_ledger_forgets_files_that_are_gone_and_no_others(tmp_path):
    (tmp_path / "stays").write_bytes(b"x")
    folder = all_acknowledged(tmp_path)
    for number in range(5000):
        folder.acknowledged(Offer(number.to_bytes(16), "gone", 1))
    assert folder.scan() == []
    assert (tmp_path / ".acknowledged").stat().st_size < 100
    assert Folder(tmp_path).scan() == []


def test_a_folder_that_cannot_be_listed_is_a_problem_told_once(tmp_path, caplog):
    (tmp_path / "card").mkdir()
    folder = Folder(tmp_path / "card")
    (tmp_path / "card").rmdir()
    folder.scan()
    folder.scan()
    assert folder.problems == {"./": "No such file or directory"}
    assert len(caplog.records) == 1
