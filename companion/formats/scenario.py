"""Scenario files for a line."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from companion.errors import InputError
from companion.formats.aircraft import AircraftSection
from companion.formats.schema import Finite, NotNegative, Positive, Section, convert, read_json
from companion.model.aircraft import Wind
from companion.model.node import Node
from companion.model.scenario import Scenario


class _Route(Section):
    length_m: Positive


class _Radio(Section):
    beacon_lead_m: NotNegative = 50.0


class _Wind(Section):
    speed_mps: NotNegative = 0.0
    from_deg: Finite = 0.0


class _Node(Section):
    id: Annotated[str, Meta(min_length=1)]
    start_m: Finite
    end_m: Finite
    transfer_s: NotNegative
    compute_s: NotNegative = 0.0
    deadline_s: NotNegative | None = None
    priority: int = 0


class _Scenario(Section):
    version: Literal[1]
    aircraft: AircraftSection
    route: _Route
    nodes: list[_Node] = []  # noqa: RUF012  msgspec copies it
    radio: _Radio = _Radio()
    wind: _Wind = _Wind()


def read_scenario(path: Path) -> Scenario:
    file = convert(read_json(path), _Scenario, str(path))
    for node in file.nodes:
        if node.end_m < node.start_m:
            raise InputError(f"{path}: node {node.id!r}: end_m is before start_m; swap them")
    return Scenario(
        aircraft=file.aircraft.build(str(path)),
        length_m=file.route.length_m,
        nodes=[
            Node(n.id, ((n.start_m, n.end_m),), n.transfer_s, n.compute_s, n.deadline_s, n.priority)
            for n in file.nodes
        ],
        wind=Wind(file.wind.speed_mps, file.wind.from_deg),
        beacon_lead_m=file.radio.beacon_lead_m,
    )
