"""The plots of a flight, or of a part of it: speed along the path, distance in time, and power."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from companion.model.power import Floats
from companion.report.document import Html, join, tag
from companion.report.flight.nodes import STANDINGS, NodeStory
from companion.report.flight.review import Review
from companion.report.flight.trace import Span, Trace
from companion.report.flight.units import clock
from companion.report.svg import Axis, Box, Label, Plot, Spot, number_axis, round_step

_CROWD = 120  # more ranges than this would paint a plot solid
_CLOCK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)
_IN_LANES = [(0.0, dy, anchor) for anchor in ("middle", "start", "end") for dy in (13.0, 27.0, 41.0)]
_BELOW = [(4.0, 11.0, "start"), (0.0, 14.0, "end"), (4.0, 24.0, "start"), (-8.0, -18.0, "end")]

_Passes = Sequence[tuple[NodeStory, Box]]  # when and where each node was in range
_Keys = list[tuple[str, str]]


def legend(*entries: tuple[str, str]) -> Html:
    """Each entry is the classes of its sample, and its meaning."""
    return tag("ul.legend", *(tag("li", tag(f"i.{kind}"), text) for kind, text in entries))


class Charts:
    """Draws the three plots for any span of one flight."""

    def __init__(self, review: Review, trace: Trace) -> None:
        self._review = review
        self._trace = trace
        idle_s = [] if review.settings.advisory else review.timeline.standing_back_s(float(trace.time_s[-1]))
        self._idle_s = [span_s for span_s in idle_s if span_s[1] > review.start_s]
        self._idle_key = [("box.idle", "not in control")] if self._idle_s else []
        self._passes = [(story, self._box(span_s)) for story in review.nodes for span_s in story.passes_s]
        self._ideal: Floats | None = None
        if review.ideal and review.route_part:
            start = review.route_part.start
            self._ideal = np.add(review.ideal.profile, (trace.time_s[start], trace.flown_m[start], 0.0))

    def figures(self, span_s: Span, heading: str) -> Html:
        passes = [(story, box) for story, box in self._passes if box[1] >= span_s[0] and box[0] <= span_s[1]]
        drawn = (
            ("Speed along the path", self._speed(span_s, passes)),
            ("Time and distance", self._progress(span_s, passes)),
            ("Power", self._power(span_s)),
        )
        return join(
            tag("figure", tag(heading, title), legend(*keys), plot.html(title))
            for title, (plot, keys) in drawn
        )

    def _speed(self, span_s: Span, passes: _Passes) -> tuple[Plot, _Keys]:
        trace = self._trace
        keys = [("line.flown", "flown")]
        if crowded := len(passes) > _CROWD:
            passes = [(story, box) for story, box in passes if story.standing != "served"]
            passes = passes if len(passes) <= _CROWD else []
        top_mps = max(trace.speed_mps.max(), 0 if self._ideal is None else self._ideal[:, 2].max())
        plot = Plot(self._distance_axis(span_s), number_axis(0, 1.25 * top_mps, "ground speed, m/s"), 250)
        plot.bands("idle", (self._box(span)[2:] for span in self._idle_s))
        for standing in _standings(passes):
            plot.bands(f"soft.{standing}", (box[2:] for story, box in passes if story.standing == standing))
        if not crowded and (self._review.timeline.speed_commands or self._review.timeline.pauses):
            times_s, speeds_mps = np.array([*self._review.timeline.setpoints, (trace.time_s[-1], math.nan)]).T
            places_m = np.maximum.accumulate(np.interp(times_s, trace.time_s, trace.flown_m))
            plot.line("commanded.detail", np.repeat(places_m, 2)[1:], np.repeat(speeds_mps, 2)[:-1])
            hovers = not self._review.settings.aircraft.fixed_wing
            keys.append(("line.commanded.detail", "commanded" if hovers else "commanded airspeed"))
        if not crowded and self._ideal is not None:
            plot.line("ideal", self._ideal[:, 1], self._ideal[:, 2])
            keys.append(("line.ideal", "ideal"))
        plot.line("flown", trace.flown_m, trace.broken(trace.speed_mps))
        for story, box in passes:
            plot.label(node_label(story, (box[2] + box[3]) / 2, plot.y.high, _IN_LANES))
        return plot, [*keys, *_range_keys(passes), *self._idle_key]

    def _progress(self, span_s: Span, passes: _Passes) -> tuple[Plot, _Keys]:
        trace = self._trace
        keys = [("line.flown", "flown")]
        plot = self._timed(span_s, self._distance_axis(span_s), 320)
        for standing in _standings(passes):
            plot.boxes(standing, [box for story, box in passes if story.standing == standing])
        if self._ideal is not None:
            # A part of a long flight starts level with the ideal, which is by then far ahead.
            from_s = max(span_s[0], self._ideal[0, 0])
            lead_s = from_s - np.interp(trace.flown_at(from_s), self._ideal[:, 1], self._ideal[:, 0])
            plot.line("ideal", self._ideal[:, 0] + lead_s, self._ideal[:, 1])
            keys.append(("line.ideal", "ideal"))
        plot.line("flown", trace.time_s, trace.broken(trace.flown_m))
        sending = np.zeros(len(trace.time_s), bool)
        for first, last in np.searchsorted(trace.time_s, [b for story, _ in passes for b in story.bursts_s]):
            sending[first : last + 1] = True
        if sending.any() and len(passes) <= _CROWD:
            plot.line("sending", trace.time_s, np.where(sending, trace.flown_m, np.nan))
            keys.append(("line.sending", "receiving"))
        for story, box in passes:
            plot.label(node_label(story, box[1], box[2], _BELOW))
        return plot, [*keys, *_range_keys(passes), *self._idle_key]

    def _power(self, span_s: Span) -> tuple[Plot, _Keys]:
        trace = self._trace
        keys = [("line.predicted", "predicted")]
        usual_w = np.nanpercentile([trace.power_w, trace.predicted_w], 99.8)
        plot = self._timed(span_s, number_axis(0, 1.15 * float(usual_w), "power, W"), 190)
        plot.line("predicted", trace.time_s, trace.broken(trace.predicted_w))
        if np.isfinite(trace.power_w).any():
            plot.line("flown", trace.time_s, trace.broken(trace.power_w))
            keys.insert(0, ("line.flown", "measured"))
        return plot, [*keys, *self._idle_key]

    def _timed(self, span_s: Span, y: Axis, height_px: int) -> Plot:
        start_s = self._review.start_s
        least_s = (span_s[1] - span_s[0]) / 5.5
        step_s = next((step for step in _CLOCK_STEPS_S if step >= least_s), 0) or 3600 * round_step(
            least_s / 3600
        )
        counts = range(math.ceil((span_s[0] - start_s) / step_s), int((span_s[1] - start_s) / step_s) + 1)
        ticks = [(start_s + count * step_s, clock(count * step_s)) for count in counts]
        plot = Plot(Axis(*span_s, ticks, "time"), y, height_px)
        plot.bands("idle", self._idle_s)
        return plot

    def _distance_axis(self, span_s: Span) -> Axis:
        _, _, from_m, to_m = self._box(span_s)
        return number_axis(from_m, to_m, *(("distance, km", 1000) if to_m > 1500 else ("distance, m", 1)))

    def _box(self, span_s: Span) -> Box:
        return *span_s, self._trace.flown_at(span_s[0]), self._trace.flown_at(span_s[1])


def _standings(passes: _Passes) -> list[str]:
    """The worst last, so that it is drawn on top."""
    present = {story.standing for story, _ in passes}
    return [standing for standing in reversed(STANDINGS) if standing in present]


def _range_keys(passes: _Passes) -> Iterator[tuple[str, str]]:
    return ((f"box.{standing}", f"in range: {standing}") for standing in _standings(passes))


def node_label(story: NodeStory, x: float, y: float, spots: Sequence[Spot]) -> Label:
    return Label(story.id, story.standing, x, y, spots, urgent=story.standing != "served")
