"""The job as the user has described it so far, and the scenario that it makes once nothing is missing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from companion.errors import InputError
from companion.formats.node_entries import Entry
from companion.formats.nodes import blanks, check_node, node_report
from companion.formats.parameters import with_parameters
from companion.formats.routes import RouteFile
from companion.model.aircraft import Aircraft, Wind
from companion.model.geo import to_local
from companion.model.keep_out import KeepOut, LatLon
from companion.model.reach import with_nodes_in_field, with_nodes_on_route
from companion.model.route import DEFAULT_HEIGHT_M
from companion.model.scenario import FieldScenario, Scenario
from companion.power.estimate import estimate_aircraft

KILO = 1000
_BLANK_NAMES = {"radius_m": "range", "bytes": "data", "rate_bytes_per_s": "rate"}


@dataclass
class AircraftForm:
    """The arguments of `companion aircraft`. A file takes the place of the label's figures."""

    mass_kg: float | None = None
    cells: float | None = None
    capacity_mah: float | None = None
    hover_a: float | None = None
    endurance_min: float | None = None
    cruise_mps: float | None = None
    cruise_a: float | None = None
    max_speed_mps: float | None = None
    reserve_percent: float | None = None
    from_file: tuple[str, Aircraft] | None = None  # with the file's name
    parameters: tuple[str, Mapping[str, float]] | None = None

    def build(self) -> Aircraft:
        aircraft = self.from_file[1] if self.from_file else self._estimated()
        if self.parameters:
            aircraft = with_parameters(aircraft, self.parameters[1], self.parameters[0])
        if self.max_speed_mps is not None:
            aircraft = replace(aircraft, max_speed_mps=_within(self.max_speed_mps, 0.1, 200, "the top speed"))
        if self.reserve_percent is not None:
            aircraft = replace(
                aircraft, reserve_fraction=_within(self.reserve_percent, 0, 99, "the reserve") / 100
            )
        return aircraft

    def _estimated(self) -> Aircraft:
        needed = {
            "mass": self.mass_kg,
            "cells": self.cells,
            "capacity": self.capacity_mah,
            "current or endurance": self.hover_a or self.cruise_a or self.endurance_min,
        }
        missing = [name for name, value in needed.items() if not value]
        if missing or not (self.mass_kg and self.cells and self.capacity_mah):
            raise InputError(f"Give the aircraft's {', '.join(missing)}, or open an aircraft file.")
        if self.cells != int(self.cells):
            raise InputError("Give the number of cells in series: 6 for a 6S pack.")
        return estimate_aircraft(
            self.mass_kg,
            int(self.cells),
            self.capacity_mah,
            hover_a=self.hover_a,
            endurance_min=self.endurance_min,
            cruise_a=self.cruise_a,
            cruise_mps=self.cruise_mps,
        )


@dataclass
class Draft:
    """The page's fields are bound to these. Collections are tuples, so that a `copy` stays as it was."""

    nodes: tuple[Entry, ...] = ()
    radius_m: float | None = None  # these three fill the nodes' blanks
    data_kb: float | None = None
    rate_kb_per_s: float | None = None
    home: LatLon | None = None
    end: LatLon | None = None  # where a tour finishes, if not at home
    route: RouteFile | None = None  # with one, it is planned in place of a tour
    areas: tuple[KeepOut, ...] = ()
    clearance_m: float | None = None  # in place of each area's own
    height_m: float | None = DEFAULT_HEIGHT_M
    wind_mps: float | None = None
    wind_from_deg: float | None = None
    beacon_lead_m: float = FieldScenario.beacon_lead_m
    companion_aboard: bool = True
    aircraft: AircraftForm = field(default_factory=AircraftForm)

    def copy(self) -> "Draft":
        return replace(self, aircraft=replace(self.aircraft))

    @property
    def defaults(self) -> dict[str, float]:
        given = {
            "radius_m": self.radius_m,
            "bytes": self.data_kb and round(self.data_kb * KILO),
            "rate_bytes_per_s": self.rate_kb_per_s and self.rate_kb_per_s * KILO,
        }
        return {name: value for name, value in given.items() if value is not None}

    def add_node(self, lat: float, lon: float) -> None:
        taken = {node.id for node in self.nodes}
        name = next(f"n{number}" for number in range(1, len(taken) + 2) if f"n{number}" not in taken)
        self.nodes = (*self.nodes, Entry("the map", name, lat, lon, {}))

    def change_node(self, name: str, changed: Entry | None) -> None:
        """None removes it."""
        if changed is not None:
            if not changed.id or (changed.id != name and any(node.id == changed.id for node in self.nodes)):
                raise InputError("Give each node an id of its own.")
            check_node(changed._replace(place="Not kept"), {})
        kept = (changed if node.id == name else node for node in self.nodes)
        self.nodes = tuple(node for node in kept if node is not None)

    def job(self) -> Scenario | FieldScenario:
        """Raises InputError with a line for each thing that is missing."""
        problems = self._problems()
        try:
            aircraft = self.aircraft.build()
        except InputError as error:
            problems.append(str(error))
        if problems:
            raise InputError("\n".join(problems))
        defaults = self.defaults
        for node in self.nodes:
            check_node(node._replace(place="Nodes"), defaults)
        reports = [node_report(node, defaults) for node in self.nodes]
        wind = Wind(
            _within(self.wind_mps or 0, 0, 100, "the wind"),
            _within(self.wind_from_deg or 0, 0, 360, "the wind's direction"),
        )
        areas = list(self.areas)
        if self.clearance_m is not None:
            clearance_m = _within(self.clearance_m, 0, 10_000, "the clearance")
            areas = [replace(area, clearance_m=clearance_m) for area in areas]
        if self.route:
            route = self.route.route
            scenario = Scenario(
                aircraft, route.length_m, [], route, wind, self.beacon_lead_m, self.route.mission
            )
            return with_nodes_on_route(replace(scenario, notes=self.route.notes, keep_out=areas), reports)
        assert self.home is not None
        end_m = to_local(*self.home, *self.end) if self.end else (0.0, 0.0)
        height_m = _within(self.height_m or 0, 1, 10_000, "the height")
        tour = FieldScenario(aircraft, (0.0, 0.0), end_m, [], self.home, height_m, wind, self.beacon_lead_m)
        return with_nodes_in_field(replace(tour, keep_out=areas), reports)

    def reach_m(self, node: Entry) -> float:
        """How far aside the node reaches at the flying height; 0 while its range is not known."""
        radius_m = (
            node.rate_table.reach_m if node.rate_table else node.values.get("radius_m", self.radius_m or 0)
        )
        height_m = self.height_m or 0
        if self.route:
            heights_m = sorted(point.height_m for point in self.route.route.waypoints[1:])
            height_m = heights_m[len(heights_m) // 2]
        return math.sqrt(max(radius_m**2 - (height_m - node.values.get("height_m", 0)) ** 2, 0))

    def _problems(self) -> list[str]:
        problems = []
        if not self.nodes and not self.route:
            problems.append("Open a list of nodes or a mission, or add nodes on the map.")
        unfilled = {name for node in self.nodes for name in blanks(node)} - self.defaults.keys()
        if unfilled:
            names = ", ".join(word for name, word in _BLANK_NAMES.items() if name in unfilled)
            problems.append(f"Give the nodes' {names}.")
        if self.home is None and not self.route:
            problems.append("Set home, the take-off point: on the map, or by its position.")
        return problems


def _within(value: float, least: float, most: float, what: str) -> float:
    if not least <= value <= most:
        raise InputError(f"{value:g} is out of range for {what}; give {least:g} to {most:g}.")
    return value
