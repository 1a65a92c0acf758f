import random
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from companion.collect import ranges, wire
from companion.collect.batch import Work
from companion.collect.schema import pragma
from companion.collect.store import Store
from companion.errors import InputError
from tests.collect.rig import file_id, put


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "store.sqlite", create=True) as opened:
        yield opened


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40))), st.integers(0, 40), st.integers(0, 40))
def test_ranges_agree_with_sets(spans, start, end):
    def members(spans):
        return {n for span in spans for n in range(*span)}

    held = ()
    for span in spans:
        held = ranges.add(held, *span)
    edges = [edge for span in held for edge in span]
    assert edges == sorted(set(edges))
    assert members(held) == members(spans)
    assert members(ranges.gaps(held, start, end)) == set(range(start, end)) - members(spans)


@pytest.mark.parametrize("seed", range(5))
def test_overlapping_chunks_of_any_size_and_order_are_stored_once(store, seed):
    generator = random.Random(seed)
    content, credit = generator.randbytes(3000), 0
    while not any(file.complete for file in store.files()):
        starts = [max(0, generator.randrange(-300, 3000)) for _ in range(4)]
        chunks = [
            wire.Chunk(0, file_id("f", content), 3000, at, "" if at else "f", content[at:][:length])
            for at, length in zip(starts, generator.choices(range(1, 600), k=4), strict=True)
        ]
        credit += store.apply({"n": Work(chunks=chunks)})["n"].credit
    assert [store.content(file) for file in store.files()] == [content]
    assert credit == 3000


def test_commits_are_synced(store):
    assert (pragma(store._db, "synchronous"), pragma(store._db, "user_version")) == (2, 1)


def test_a_failed_batch_leaves_nothing_and_can_be_repeated(store):
    content = random.Random(1).randbytes(200_000)
    put(store, "n", "f", content, upto=9000)
    store._db.execute("PRAGMA max_page_count = 30")
    with pytest.raises(sqlite3.OperationalError, match="full"):
        put(store, "n", "f", content)
    assert store.files()[0].ranges == ((0, 9000),)
    store._db.execute("PRAGMA max_page_count = 9999")
    assert put(store, "n", "f", content).entries[0].state == wire.FileState.COMPLETE


def test_only_exported_content_is_pruned_and_only_down_to_the_budget(store):
    for name in "abcde":
        put(
            store,
            "n",
            name,
            name.encode() * 500_000,
            upto=400_000 if name == "e" else None,
            is_job=name == "d",
        )
    store.mark_exported({file.number: "somewhere" for file in store.files() if file.name != "a"})
    assert store.prune(2_200_000) <= 2_200_000
    assert [file.name for file in store.files() if file.pruned] == ["b"]
    assert store.prune(0) > 1_400_000
    assert [len(store.content(file)) for file in store.files()] == [500_000, 0, 0, 500_000, 400_000]
    assert store.path.stat().st_size < 1_700_000
    again = put(store, "n", "b", b"b" * 500_000)
    assert (again.credit, again.entries[0].state) == (0, wire.FileState.COMPLETE)


def test_a_newer_or_foreign_store_is_refused_untouched(store, tmp_path):
    store._db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="version 2 is newer"):
        Store(store.path)
    (tmp_path / "text").write_text("not a database " * 50)
    with closing(sqlite3.connect(tmp_path / "other")) as other:
        other.execute("CREATE TABLE theirs (x)")
    for path in (tmp_path / "text", tmp_path / "other"):
        before = path.read_bytes()
        with pytest.raises(InputError, match="not a uav-companion store"):
            Store(path, create=True)
        assert path.read_bytes() == before
