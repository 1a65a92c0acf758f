"""Ground nodes from CSV, workbooks, GeoJSON, KML, KMZ and GPX."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from companion.errors import InputError
from companion.formats.node_entries import MAX_FAULTS, Entries, Entry, Layout, read_entries
from companion.formats.numbers import check_size
from companion.formats.remarks import remark
from companion.formats.table import Aliases
from companion.formats.vocabulary import NODE_NAMES
from companion.model.node import NodeReport, Site
from companion.model.reach import NOMINAL_RATE_BYTES_PER_S
from companion.model.route import Route

MAX_NODES_TIMES_LEGS = 20_000_000
_OPTIONS = {"radius_m": "--radius", "bytes": "--bytes", "rate_bytes_per_s": "--rate"}
_MOST_LISTED = 10


def read_nodes(
    path: Path,
    radius_m: float | None = None,
    bytes_waiting: int | None = None,
    rate_bytes_per_s: float | None = None,
    section: str | None = None,
    layout: Layout | None = None,
) -> list[NodeReport]:
    """The three values stand in for what a node leaves blank. One error lists every fault of the file.

    `section` tells a message where such defaults are given, if not on the command line.
    """
    offered = {"radius_m": radius_m, "bytes": bytes_waiting, "rate_bytes_per_s": rate_bytes_per_s}
    defaults = {name: value for name, value in offered.items() if value is not None}
    entries = read_entries(path, NODE_NAMES, layout or Layout())
    blank_in = {name: [node for node in entries.nodes if name in blanks(node)] for name in _OPTIONS}
    missing = {name: nodes for name, nodes in blank_in.items() if nodes and name not in defaults}
    faults = [*entries.faults, *_value_faults(entries.nodes, defaults)]
    if missing:
        faults.insert(0, _missing_text(entries, missing, section))
    _refuse(faults)
    defaulted = [
        f"{name} {defaults[name]:.10g} for {_count(nodes, entries)}"
        for name, nodes in blank_in.items()
        if nodes
    ]
    _remark_on(entries, defaulted)
    return [node_report(node, defaults) for node in entries.nodes]


def read_node_entries(path: Path, layout: Layout | None = None) -> list[Entry]:
    """The nodes with their blanks left blank, for a caller that needs no radius, size or rate yet."""
    entries = read_entries(path, NODE_NAMES, layout or Layout())
    _refuse([*entries.faults, *_value_faults(entries.nodes, {})])
    _remark_on(entries, [])
    return entries.nodes


def read_node_values(path: Path, more: Aliases) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each node's place in the file and what it says, unchecked. `more` names further columns."""
    entries = read_entries(path, {**NODE_NAMES, **more}, Layout())
    _refuse(entries.faults)
    _remark_on(entries, [])
    for node in entries.nodes:
        yield node.place, {"id": node.id, "lat": node.lat, "lon": node.lon, **node.values}


def check_job_size(node_count: int, route: Route, source: Path) -> None:
    """Every node is measured against every leg."""
    if node_count * len(route.legs) > MAX_NODES_TIMES_LEGS:
        raise InputError(
            f"{source}: {node_count} nodes times {len(route.legs)} legs is over the limit of "
            f"{MAX_NODES_TIMES_LEGS:,}; thin the route out, or split the job"
        )


def blanks(node: Entry) -> list[str]:
    """The fields that this node needs a default for, given its rate table or its transfer time."""
    needed = list(_OPTIONS)
    if node.rate_table:
        needed = ["bytes"]
    elif "transfer_s" in node.values:
        needed = ["radius_m"]
    return [name for name in needed if name not in node.values]


def check_node(node: Entry, defaults: Mapping[str, float]) -> None:
    """For a node that was not read from a file, or has changed since."""
    _refuse(list(_value_faults([node], defaults)))


def node_report(node: Entry, defaults: Mapping[str, float]) -> NodeReport:
    """`defaults` must cover the node's `blanks`."""
    values = dict(defaults)
    if node.rate_table:
        values["radius_m"] = node.rate_table.claimed_radius_m
        values["rate_bytes_per_s"] = node.rate_table.claimed_rate_bytes_per_s
    values |= node.values
    if "transfer_s" in values:
        rate = values.setdefault("rate_bytes_per_s", NOMINAL_RATE_BYTES_PER_S)
        values["bytes"] = round(values["transfer_s"] * rate)
    return NodeReport(
        node.id,
        Site(node.lat, node.lon, values["radius_m"], values.get("height_m", 0.0)),
        int(values["bytes"]),
        values["rate_bytes_per_s"],
        compute_s=values.get("compute_s", 0.0),
        deadline_s=values.get("deadline_s"),
        priority=int(values.get("priority", 0)),
        rate_table=node.rate_table,
    )


def _value_faults(nodes: Sequence[Entry], defaults: Mapping[str, float]) -> Iterator[str]:
    for node in nodes:
        place = f"{node.place}: node {node.id!r}"
        if node.values.keys() >= {"transfer_s", "bytes"}:
            yield f"{place} has both transfer_s and bytes; leave one blank"
        if node.rate_table and "transfer_s" in node.values:
            yield f"{place}: its time depends on the distance; give bytes, and no transfer_s"
        for name, value in {**defaults, **node.values}.items():
            try:
                _check(name, value, place)
            except InputError as error:
                yield str(error)


def _check(name: str, value: float, place: str) -> None:
    check_size(name, value, place)
    if name in ("radius_m", "rate_bytes_per_s") and value <= 0:
        raise InputError(f"{place}: {name} is {value:g}; it must be above 0")
    if name in ("bytes", "transfer_s", "compute_s", "deadline_s") and value < 0:
        raise InputError(f"{place}: {name} is {value:g}; it must be 0 or more")
    if name in ("bytes", "priority") and value != int(value):
        raise InputError(f"{place}: {name} is {value:g}; write a whole number, with no thousands mark")


def _missing_text(entries: Entries, missing: Mapping[str, Sequence[Entry]], section: str | None) -> str:
    lacks = []
    for name, nodes in missing.items():
        who = f"node {nodes[0].id!r} has" if len(nodes) == 1 else f"{_count(nodes, entries)} have"
        lacks.append(f"{who} no {name}")
    options = (
        f"{', '.join(missing)} under {section}" if section else ", ".join(map(_OPTIONS.__getitem__, missing))
    )
    text = f"{entries.source}: {'; '.join(lacks)}. Add each to the file, or give a default ({options})"
    if entries.ignored and not section:
        text += f". Not used: {_listed(entries.ignored)}; --column {next(iter(missing))}=HEADER takes one"
    return text


def _refuse(faults: Sequence[str]) -> None:
    if not faults:
        return
    lines = list(faults[:_MOST_LISTED])
    if len(faults) > _MOST_LISTED:
        at_least = "at least " if len(faults) >= MAX_FAULTS else ""
        lines.append(f"and {at_least}{len(faults) - _MOST_LISTED} more")
    raise InputError("\n".join(lines))


def _remark_on(entries: Entries, defaulted: Sequence[str]) -> None:
    used = [name if header == name else f"{header!r} as {name}" for header, name in entries.used.items()]
    if entries.unnamed:
        defaulted = [f"an id such as n1 for {entries.unnamed}", *defaulted]
    parts = [f"{entries.source}: {len(entries.nodes)} {'node' if len(entries.nodes) == 1 else 'nodes'}"]
    if used:
        parts.append(f"Columns used: {', '.join(used)}")
    if entries.ignored:
        parts.append(f"Ignored: {_listed(entries.ignored)}")
    if defaulted:
        parts.append(f"Defaulted: {', '.join(defaulted)}")
    is_as_we_write_it = used == list(entries.used) and not entries.ignored and not defaulted
    if not is_as_we_write_it:
        remark(". ".join(parts))
    accented = [node.id for node in entries.nodes if not node.id.isascii()]
    if entries.code_page and accented:
        remark(
            f"{entries.source} is not UTF-8, and was read as {entries.code_page}. If ids such as "
            f"{_listed(accented[:3])} look wrong, name its code page with --encoding"
        )


def _count(nodes: Sequence[Entry], entries: Entries) -> str:
    if len(nodes) == len(entries.nodes) > 1:
        return f"all {len(nodes)} nodes"
    more = ", …" if len(nodes) > 3 else ""
    ids = _listed([node.id for node in nodes[:3]])
    return f"node {ids}" if len(nodes) == 1 else f"{len(nodes)} nodes ({ids}{more})"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names)
