"""Writes a field of nodes on the map as a scenario file."""

import json
from typing import Any

from companion.formats.aircraft import aircraft_document
from companion.formats.keep_out import keep_out_document
from companion.formats.map_files import node_fields
from companion.model.scenario import FieldScenario


def field_scenario_text(field: FieldScenario) -> str:
    """The field must have an origin, and a report for each node. `read_field_scenario` reads it back."""
    assert field.origin is not None
    document: dict[str, Any] = {
        "version": 1,
        "aircraft": aircraft_document(field.aircraft),
        "field": {
            "origin": {"lat": field.origin[0], "lon": field.origin[1]},
            "start_m": field.start_m,
            "end_m": field.end_m,
            "height_m": field.height_m,
        },
        "wind": vars(field.wind),
        "radio": {"beacon_lead_m": field.beacon_lead_m},
        "nodes": [
            {**node_fields(report), "lat": report.site.lat, "lon": report.site.lon}
            for report in field.reports.values()
        ],
    }
    if field.keep_out:
        document["keep_out"] = keep_out_document(field.keep_out)
    return json.dumps(document, indent=1, allow_nan=False) + "\n"
