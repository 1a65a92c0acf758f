"""The small forms for one node and for one area."""

from nicegui import ui

from companion.errors import InputError
from companion.formats.node_entries import Entry
from companion.formats.positions import position_option
from companion.model.keep_out import KeepOut
from companion.ui.draft import KILO, Draft

_NODE_FIELDS = {  # the label, and how many of our units one of its units is
    "radius_m": ("Range, m", 1),
    "bytes": ("Data, kB", KILO),
    "rate_bytes_per_s": ("Rate, kB/s", KILO),
    "height_m": ("Above home, m", 1),
    "deadline_s": ("Deadline, s", 1),
    "priority": ("Priority", 1),
}


def edit_node(draft: Draft, node: Entry) -> None:
    def changed() -> Entry:
        values = {name: value for name, value in node.values.items() if name not in fields}
        for key, field in fields.items():
            if field.value is not None:
                values[key] = round(field.value * _NODE_FIELDS[key][1], 6)
        lat, lon = position_option(position.value or "", "Position")
        return Entry(node.place, (name.value or "").strip(), lat, lon, values, node.rate_table)

    def close(keep: bool) -> None:
        try:
            draft.change_node(node.id, changed() if keep else None)
        except InputError as error:
            refusal.text = str(error)
        else:
            dialog.close()

    with ui.dialog(value=True) as dialog, ui.card().classes("form"):
        name = ui.input("Id", value=node.id).props("dense outlined")
        position = ui.input("Position", value=f"{node.lat}, {node.lon}").props("dense outlined")
        fields = {}
        with ui.element().classes("fields"):
            for key, (label, unit) in _NODE_FIELDS.items():
                value = node.values[key] / unit if key in node.values else None
                fields[key] = ui.number(label, value=value).props("dense outlined stack-label")
        ui.label("A blank range, data or rate is that of all nodes.").classes("quiet")
        refusal = ui.label().classes("bad")
        with ui.row():
            ui.button("Keep", on_click=lambda: close(keep=True)).props("no-caps unelevated")
            ui.button("Remove", on_click=lambda: close(keep=False), color="negative").props("no-caps flat")


def edit_area(draft: Draft, area: KeepOut) -> None:
    def remove() -> None:
        draft.areas = tuple(other for other in draft.areas if other != area)
        dialog.close()

    with ui.dialog(value=True) as dialog, ui.card().classes("form"):
        ui.label(area.name).classes("title")
        ui.label("A fence to stay inside." if area.inclusion else "An area to keep out of, at any height.")
        with ui.row():
            ui.button("Keep", on_click=dialog.close).props("no-caps unelevated")
            ui.button("Remove", on_click=remove, color="negative").props("no-caps flat")
