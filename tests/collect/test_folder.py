import os

import pytest

from companion.collect import folder as folder_module
from companion.collect import wire
from companion.collect.folder import Folder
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
