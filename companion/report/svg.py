"""Plots as inline SVG, with no plotting library.

Shapes stretch with the page and text does not, so one drawing is legible on a phone and on a desk.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from companion.model.power import Floats
from companion.report.document import Html, join, tag

GRID = 10_000  # units across a plot
_BUCKETS = 500
_LETTER_PX = 7.4
_LINE_PX = 14
_LONGEST_LABEL = 16

Box = tuple[float, float, float, float]  # x from and to, y from and to
Size = tuple[float, float]
Spot = tuple[float, float, str]  # pixels right and down from a label's point, and which end of it is there


class Label(NamedTuple):
    """A text by a point. In a crowd only the `urgent` ones are shown."""

    text: str
    kind: str
    x: float  # shares of the plot, from its top left
    y: float
    spots: Sequence[Spot]  # the best first
    urgent: bool


@dataclass(frozen=True)
class Axis:
    """A range of values, with the place and the text of each tick."""

    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    title: str

    def share(self, values: Floats) -> Floats:
        return (values - self.low) / ((self.high - self.low) or 1.0)


def round_step(at_least: float) -> float:
    """The least of 1, 2, 5, 10, 20... that is large enough."""
    decade = 10.0 ** math.floor(math.log10(at_least))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= at_least)


def number_axis(low: float, high: float, title: str, unit: float = 1.0) -> Axis:
    high = max(high, low + 1.0)
    step = round_step((high - low) / 6.5)
    values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    return Axis(low, high, [(value, f"{value / unit:g}") for value in values.tolist()], title)


class Plot:
    """Shapes and labels on two axes, drawn in the order given. A `kind` names CSS classes."""

    def __init__(self, x: Axis, y: Axis, height_px: int) -> None:
        self.x = x
        self.y = y
        self._height_px = height_px
        self._shapes: list[Html] = []
        self._labels: list[Label] = []
        self._inked = np.empty((0, 2))

    def line(self, kind: str, xs: Floats, ys: Floats) -> None:
        """`xs` never falls, and a NaN in `ys` breaks the line."""
        first = np.searchsorted(xs, self.x.low)
        last = np.searchsorted(xs, self.x.high, "right")
        shown = slice(max(first - 1, 0), last + 1)
        xs = xs[shown]
        ys = ys[shown]
        kept = _extremes(ys)
        across = self.x.share(xs[kept])
        down = 1 - self.y.share(ys[kept])
        self._shapes.append(tag(f"path.line.{kind}", d=polyline(GRID * across, GRID * down)))
        if kept:
            even = np.linspace(max(across[0], 0), min(across[-1], 1), _BUCKETS)
            self._inked = np.vstack([self._inked, np.column_stack([even, np.interp(even, across, down)])])

    def dots(self, kind: str, xs: Floats, ys: Floats) -> None:
        places = zip(GRID * self.x.share(xs), GRID * (1 - self.y.share(ys)), strict=True)
        self._shapes.append(tag(f"path.dot.{kind}", d="".join(f"M{x:.0f} {y:.0f}h.1" for x, y in places)))

    def boxes(self, kind: str, boxes: Sequence[Box]) -> None:
        table = np.array(boxes).reshape(-1, 4)
        table = table[(table[:, 1] >= self.x.low) & (table[:, 0] <= self.x.high)]
        shares = np.hstack([self.x.share(table[:, :2]), 1 - self.y.share(table[:, 2:])])
        corners = (GRID * shares.clip(-0.01, 1.01)).round().astype(int).tolist()
        if path := "".join(f"M{left} {low}H{right}V{high}H{left}Z" for left, right, low, high in corners):
            self._shapes.append(tag(f"path.box.{kind}", d=path))

    def bands(self, kind: str, spans: Iterable[tuple[float, float]]) -> None:
        self.boxes(kind, [(*span, self.y.low, self.y.high) for span in spans])

    def label(self, label: Label) -> None:
        """Its place is given in the units of the axes."""
        across = self.x.share(np.array(label.x))
        up = self.y.share(np.array(label.y))
        self._labels.append(label._replace(x=float(across), y=1 - float(up)))

    def html(self, description: str) -> Html:
        marks = []
        for value, text in self.x.ticks:
            at = percent(float(self.x.share(np.array(value))))
            marks += [tag("line", x1=at, x2=at, y2="100%"), tag("text.x", text, x=at, y="100%", dy=16)]
        for value, text in self.y.ticks:
            at = percent(1 - float(self.y.share(np.array(value))))
            marks += [tag("line", y1=at, y2=at, x2="100%"), tag("text.y", text, x=-6, y=at, dy=4)]
        marks += [
            tag("text.x", self.x.title, x="50%", y="100%", dy=33),
            tag("text", self.y.title, x=-34, y=-10),
        ]
        drawing = tag(
            "svg",
            tag("g.axes", *marks),
            tag("svg", *self._shapes, viewBox=f"0 0 {GRID} {GRID}", preserveAspectRatio="none"),
            labels(self._labels, self._inked, (270, self._height_px), (760, self._height_px)),
            height=self._height_px,
            role="img",
            aria_label=description,
        )
        return tag("div.plot", drawing)


def percent(share: float) -> str:
    return f"{100 * share:.2f}%"


def polyline(xs: Floats, ys: Floats) -> str:
    steps = []
    pen = "M"
    for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
        known = math.isfinite(x + y)
        steps.append(f"{pen}{x:.0f} {y:.0f}" if known else "")
        pen = "L" if known else "M"
    return "".join(steps)


def labels(wanted: Sequence[Label], lines: Floats, narrow_px: Size, wide_px: Size) -> Html:
    """Laid out twice, for the least size that the plot has on a phone and on a wide screen.

    `lines` are points, in shares of the plot, that labels had better not cover.
    """
    layouts = (("g.narrow", narrow_px, 16), ("g.wide", wide_px, 60))
    return join(tag(name, *_placed(_few(wanted, most), lines * px, *px)) for name, px, most in layouts)


def _few(wanted: Sequence[Label], most: int) -> Sequence[Label]:
    """In a crowd, only the urgent ones, and in a crowd of those, none."""
    urgent = [label for label in wanted if label.urgent]
    return next((few for few in (wanted, urgent) if len(few) <= most), ())


def _placed(wanted: Sequence[Label], lines_px: Floats, width_px: float, height_px: float) -> list[Html]:
    """A label with no free spot is left out."""
    taken: list[Box] = []
    texts = []
    xs, ys = lines_px.T
    for text, kind, x, y, spots, _ in wanted:
        text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
        length_px = _LETTER_PX * sum(1 if char < "\u1100" else 2 for char in text) + 4
        free = []
        for dx, dy, anchor in spots:
            left = x * width_px + dx - length_px * {"start": 0, "middle": 0.5, "end": 1}[anchor]
            right = left + length_px
            bottom = y * height_px + dy + 3
            top = bottom - _LINE_PX
            inside = left >= 0 and right <= width_px and top >= 0 and bottom <= height_px
            if inside and not any(left < b and a < right and top < d and c < bottom for a, b, c, d in taken):
                covers = int(((left < xs) & (xs < right) & (top < ys) & (ys < bottom)).sum())
                free.append((covers, (left, right, top, bottom), {"dx": dx, "dy": dy, "text_anchor": anchor}))
        if free:
            _, box, offset = min(free, key=lambda choice: choice[0])
            taken.append(box)
            texts.append(tag(f"text.label.{kind}", text, x=percent(x), y=percent(y), **offset))
    return texts


def _extremes(values: Floats) -> list[int]:
    """The points to draw of a long series, so that no peak or dip is lost."""
    if len(values) <= 2 * _BUCKETS:
        return list(range(len(values)))
    kept = {0, len(values) - 1}
    for bucket in np.array_split(np.arange(len(values)), _BUCKETS):
        kept |= {int(bucket[values[bucket].argmin()]), int(bucket[values[bucket].argmax()])}  # or a NaN
    return sorted(kept)
