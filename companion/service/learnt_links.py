"""Carries what each flight learns of its nodes to the next flight, through links.json."""

import logging
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from msgspec import structs

from companion.control.messages import Expected
from companion.control.nodes.node_state import NodeState
from companion.errors import InputError
from companion.formats.link_memory import RememberedNode, read_link_memory, write_link_memory
from companion.model.node import NodeReport

_log = logging.getLogger(__name__)


class LearntLinks:
    """A file that cannot be read costs only what it held: it is left as it is, and nothing is saved."""

    def __init__(self, path: Path, listed: Sequence[NodeReport], keyed: Collection[str] | None) -> None:
        self._path = path
        self._listed = listed
        self._keyed = keyed
        self._nodes: dict[str, RememberedNode] = {}
        self._writer: ThreadPoolExecutor | None = ThreadPoolExecutor(1, "links")
        try:
            self._nodes = read_link_memory(path) if path.exists() else {}
        except InputError as error:
            _log.warning("%s. Flying without it; remove the file to learn afresh", error)
            self._writer = None

    def expected(self, utc_s: float | None) -> list[Expected]:
        """The nodes of the list, then those of earlier flights. Without a date, only the list's."""
        found = {report.id: Expected(report) for report in self._listed}
        for name, node in self._nodes.items():
            if (
                utc_s is None
                or node.is_forgotten(utc_s)
                or (self._keyed is not None and name not in self._keyed)
            ):
                continue
            listed = found.get(name)
            if listed is None:
                found[name] = Expected(node.report(name), node.trust(utc_s))
            elif node.table:
                found[name] = Expected(replace(listed.report, rate_table=node.table), node.trust(utc_s))
        return list(found.values())

    def learn(self, nodes: Mapping[str, NodeState], utc_s: float) -> None:
        """At a flight's end. The file is written in a thread."""
        known = {name: node for name, node in self._nodes.items() if not node.is_forgotten(utc_s)}
        for name, node in nodes.items():
            if node.heard_s is not None:
                known[name] = _remembered(node, known.get(name), utc_s)
            elif node.visited and name in known:
                known[name] = structs.replace(known[name], misses=known[name].misses + 1)
        if self._writer and known != self._nodes:
            self._writer.submit(self._write, known)
        self._nodes = known

    def close(self) -> None:
        if self._writer:
            self._writer.shutdown()

    def _write(self, nodes: Mapping[str, RememberedNode]) -> None:
        try:
            write_link_memory(self._path, nodes)
        except (InputError, OSError) as error:
            _log.warning("what this flight learnt of the links is not saved: %s", error)


def _remembered(node: NodeState, before: RememberedNode | None, utc_s: float) -> RememberedNode:
    """A table measured from a guessed height holds for no other pass, and is not kept."""
    report = node.report
    measured = None if node.height_guessed else node.link.table()
    remembered = RememberedNode(
        lat=report.site.lat,
        lon=report.site.lon,
        height_m=report.site.height_m,
        radius_m=report.site.radius_m,
        rate_bytes_per_s=report.rate_bytes_per_s,
        bytes=node.stored_bytes + report.bytes_waiting,
        heard_utc_s=utc_s,
    )
    if measured:
        return structs.replace(remembered, rate_by_distance=measured.points, measured_utc_s=utc_s)
    if before and node.link.has_table:
        return structs.replace(
            remembered, rate_by_distance=before.rate_by_distance, measured_utc_s=before.measured_utc_s
        )
    return remembered
