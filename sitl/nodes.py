"""Simulated ground nodes, and the seeded files that they offer."""

import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from companion.collect.store import Store
from companion.model.node import Site

_FILE_SHARES = (0.6, 0.3)  # and a last file with the rest


@dataclass(eq=False)
class SimulatedNode:
    """The radio runs the real node code on `folder`, and fills in the times."""

    id: str
    site: Site  # its radius is the data radius
    beacon_radius_m: float
    rate_bytes_per_s: float  # as it claims
    folder: Path
    key: bytes | None = field(default=None, repr=False)
    true_rate_bytes_per_s: float | None = None  # it scales the whole curve; None: as it claims
    compute_s: float = 0.0
    deadline_s: float | None = None
    priority: int = 0
    rate_by_distance: Sequence[tuple[float, float]] | None = None  # the truth; None: the disc that it claims
    associate_s: float | None = None  # None: as the radio has it for all
    vanished: bool = False  # may be set and cleared in flight
    connected: bool = field(default=False, init=False)
    waiting_bytes: int | None = field(default=None, init=False)  # not yet acknowledged; None until in reach
    acknowledged_s: float | None = field(default=None, init=False)  # when it heard that all had arrived
    result_s: float | None = field(default=None, init=False)  # when its result came


def make_payload(folder: Path, total_bytes: int, seed: int | str) -> None:
    """Writes up to three files of random bytes, the same for the same seed."""
    folder.mkdir(parents=True, exist_ok=True)
    generator = random.Random(seed)
    sizes = [int(total_bytes * share) for share in _FILE_SHARES]
    for number, size in enumerate([*sizes, total_bytes - sum(sizes)], 1):
        if size:
            (folder / f"samples-{number}.bin").write_bytes(generator.randbytes(size))


def check_store(store_path: Path, nodes: Iterable[SimulatedNode]) -> dict[str, bool]:
    """For each node, whether the store holds each of its files exactly once, byte for byte."""
    with Store(store_path) as store:
        whole: dict[tuple[str, str | None], list[int]] = {}
        files = store.files()
        for index, file in enumerate(files):
            if file.complete:
                whole.setdefault((file.node, file.name), []).append(index)

        def holds(node: SimulatedNode, name: Path) -> bool:
            versions = [store.content(files[index]) for index in whole.get((node.id, name.as_posix()), [])]
            return versions.count((node.folder / name).read_bytes()) == 1

        return {node.id: all(holds(node, name) for name in _offered(node.folder)) for node in nodes}


def _offered(folder: Path) -> list[Path]:
    names = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    return [name for name in names if not any(part.startswith(".") for part in name.parts)]
