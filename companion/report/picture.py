"""What every matplotlib picture shares: labels that keep apart, and arrows along a path."""

import io
import warnings
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from companion.model.arrays import Floats

UNSERVED_COLOUR = "tab:red"
_LONGEST_LABEL = 24
_MOST_LABELS = 120
_ARROWS = 14
_PATH_SAMPLES = 2000
# Points right and up from a label's place, and which of its corners is there.
_SPOTS = [
    (
        reach * dx,
        reach * dy,
        {1: "left", 0: "center", -1: "right"}[dx],
        {1: "bottom", 0: "center", -1: "top"}[dy],
    )
    for reach in (3, 11)
    for dx, dy in ((1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))
]


class Label(NamedTuple):
    """A text by a place, in the units of the axes."""

    text: str
    x: float
    y: float
    colour: str = "black"


def node_label(node_id: str) -> str:
    """Draw it with `parse_math=False`, so that it stays text."""
    return "".join(char if char.isprintable() else "?" for char in node_id[:_LONGEST_LABEL])


def place_labels(axes: Axes, labels: Sequence[Label], path: Floats | None = None) -> None:
    """Call it last: it fixes the layout. Earlier labels choose first, and one with no room is left out.

    A label covers the `path` only where it has no other room.
    """
    figure = axes.figure
    assert isinstance(figure, Figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        places_px = axes.transData.transform(np.reshape([label[1:3] for label in labels], (-1, 2)))
        taken = [Bbox.from_bounds(x - 2, y - 2, 4, 4) for x, y in places_px[:_MOST_LABELS]]
        if legend := axes.get_legend():
            taken.append(legend.get_window_extent())
        path_px = (
            np.empty((0, 2)) if path is None else axes.transData.transform(_evenly_along(path, _PATH_SAMPLES))
        )
        for label in labels[:_MOST_LABELS]:
            if box := _place(axes, label, taken, path_px):
                taken.append(box)


def _place(axes: Axes, label: Label, taken: Sequence[Bbox], path_px: Floats) -> Bbox | None:
    text = axes.annotate(node_label(label.text), label[1:3], (0, 0), textcoords="offset points", zorder=6)
    text.set(fontsize=8, color=label.colour, parse_math=False)
    text.set_bbox({"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.5})
    for may_cover, (dx, dy, across, up) in product((False, True), _SPOTS):
        text.set(position=(dx, dy), horizontalalignment=across, verticalalignment=up)
        box = text.get_window_extent()
        is_free = axes.bbox.count_contains(box.corners()) == 4 and not box.count_overlaps(list(taken))
        if is_free and (may_cover or not box.count_contains(path_px)):
            return box
    text.remove()
    return None


def _evenly_along(path: Floats, count: int) -> Floats:
    along = np.append(0.0, np.cumsum(np.hypot(*np.diff(path, axis=0).T)))
    return np.column_stack([np.interp(np.linspace(0, along[-1], count), along, axis) for axis in path.T])


def draw_direction(axes: Axes, path: Floats) -> None:
    """Arrowheads spaced evenly along a path, which has a row of x and y for each point."""
    steps = np.diff(path, axis=0)
    lengths = np.hypot(*steps.T)
    ends = np.cumsum(lengths)
    if not ends[-1]:
        return
    at = (np.arange(_ARROWS) + 0.5) / _ARROWS * ends[-1]
    legs = np.searchsorted(ends, at)
    directions = steps[legs] / lengths[legs, None]
    tips = path[legs + 1] - directions * (ends[legs] - at)[:, None]
    style = {"arrowstyle": "-|>", "color": "0.15", "mutation_scale": 13, "shrinkA": 0, "shrinkB": 0, "lw": 0}
    for tip, direction in zip(tips, directions, strict=True):
        axes.annotate("", tuple(tip), tuple(tip - direction * 1e-4 * ends[-1]), arrowprops=style, zorder=4)


def picture_bytes(figure: Figure, file_format: str) -> bytes:
    """`file_format` is png, svg or pdf."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # an id in a script that the font lacks
        figure.savefig(picture, format=file_format, dpi=120)
    return picture.getvalue()
