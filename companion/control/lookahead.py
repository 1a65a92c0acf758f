"""Turns the scheduler's instant speed changes into a few setpoints that the autopilot can really fly.

A manoeuvre is a short list of (hold, speed) stages that ends at cruise. We start from the schedule and from
the last manoeuvre, vary them, forecast each through the autopilot's ramps, and keep the cheapest. The search
is a heuristic, and the brake does not depend on it.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from companion.control.envelope import Envelope
from companion.control.forecast import AFTER_RAMP_S, Forecast, Track, Visit, Workload
from companion.control.motion import Motion
from companion.model.power import Floats

Stage = tuple[float, float]  # seconds to hold after the previous ramp, then the speed to ask for

_STAGES = 5
_FLIGHTS = 160
_PARENTS = 8
_ROUNDS = 4  # from a rough start
_POLISHING_ROUNDS = 2
_MAX_VISITS = 16
_NEAR_GAP_M = 10.0
# Prices, in seconds of the power at least speed.
_COMMAND = 0.15
_PAUSE = 3.0
_WAITING = 1.1
_SLIDE = 0.6  # for each metre, which the aircraft later flies back
_MISS = 200.0
_THIN_MARGIN = 1.5
_LATE = 8.0


class Lookahead:
    def __init__(self) -> None:
        self._random = np.random.default_rng(0)  # seeded, so that a recorded flight replays

    def improve(
        self,
        motion: Motion,
        track: Track,
        envelope: Envelope,
        visits: Sequence[Visit],
        starts: Sequence[Sequence[Stage]],
        thorough: bool,
    ) -> list[Stage]:
        nearest = sorted(visit.start_m for visit in visits)[:_MAX_VISITS]
        workload = Workload([visit for visit in visits if visit.start_m <= nearest[-1]])

        def fittest(flights: Floats) -> Floats:
            flights[:, :, 0] = np.maximum(flights[:, :, 0], 0)
            flights[:, :, 1] = np.clip(flights[:, :, 1], envelope.least_mps, envelope.most_mps)
            flights[:, -1, 1] = envelope.cruise_mps
            if motion.queued:
                flights[:, 0, 0] = 0
            costs_j = _costs_j(motion, track, envelope, workload, flights)
            return flights[np.argsort(costs_j, kind="stable")[:_PARENTS]]

        def evolved(parents: Floats, rounds: int) -> Floats:
            for _ in range(rounds):
                parents = fittest(np.vstack([parents, self._vary(parents, envelope)]))
            return parents

        flights = np.array([_padded(stages, envelope.cruise_mps) for stages in starts])
        if thorough:
            flights = fittest(np.vstack([flights, self._fresh(envelope, visits)]))
        elif (hops := self._hops(motion, envelope, workload.visits)) is not None:
            # Bred apart, since a rough hop would lose at once to a polished crawl across the gap.
            flights = np.vstack([flights, evolved(fittest(hops), _ROUNDS)])
        return _without_idle_stages(evolved(flights, _ROUNDS if thorough else _POLISHING_ROUNDS)[0], motion)

    def _hops(self, motion: Motion, envelope: Envelope, visits: Sequence[Visit]) -> Floats | None:
        """Slow for the work before a gap, hurry across it, and slow again."""
        gaps = [at for at, (a, b) in enumerate(pairwise(visits)) if b.start_m > a.end_m - _NEAR_GAP_M]
        if not gaps:
            return None
        works_s = np.cumsum([visit.transfer_s for visit in visits])
        draw, row = self._random.random((6, 2 * _FLIGHTS)), np.arange(2 * _FLIGHTS)
        before_s = works_s[self._random.choice(gaps[:3], len(row))]
        slow_mps = envelope.least_mps * (envelope.cruise_mps / 2 / envelope.least_mps) ** draw[:2]
        flights = np.zeros((len(row), _STAGES, 2))
        flights[:, :, 1] = envelope.cruise_mps
        flights[:, 0, 1] = np.where(row % 2, motion.setpoint_mps, slow_mps[0])
        flights[:, 1, 0] = before_s - motion.ramp_left_s - 9 * draw[2]
        flights[:, 1, 1] *= np.minimum(0.2 + draw[3], 1)
        flights[:, 2, 0] = 4 * draw[4] - 2
        flights[:, 2, 1] = slow_mps[1]
        flights[:, 3, 0] = works_s[-1] - before_s - 10 * draw[5]
        return flights

    def _fresh(self, envelope: Envelope, visits: Sequence[Visit]) -> Floats:
        """Slow down once, now or on the approach, for part of the work; then cruise."""
        draw = self._random.random((4, 2 * _FLIGHTS))
        flights = np.zeros((2 * _FLIGHTS, _STAGES, 2))
        flights[:, :, 1] = envelope.cruise_mps
        approach_s = max(min(visit.start_m for visit in visits), 0) / envelope.cruise_mps
        flights[:, 0, 0] = np.maximum(2 * draw[0] - 1, 0) * approach_s
        flights[:, 0, 1] = envelope.least_mps * (envelope.most_mps / envelope.least_mps) ** draw[1]
        flights[:, 1, 0] = draw[2] * 1.1 * sum(visit.transfer_s + visit.compute_s for visit in visits)
        flights[:, 1, 1] *= np.minimum(2 * draw[3], 1)
        return flights

    def _vary(self, parents: Floats, envelope: Envelope) -> Floats:
        random, row = self._random, np.arange(_FLIGHTS)
        flights: Floats = parents[(random.random(_FLIGHTS) ** 2 * len(parents)).astype(int)]
        at, kind = random.integers(0, _STAGES - 1, _FLIGHTS), random.random(_FLIGHTS)

        # A tenth gain a stage, and a tenth lose one.
        gain, lose, column = kind < 0.1, kind > 0.9, np.arange(_STAGES)
        source = column - gain[:, None] * (column > at[:, None]) + lose[:, None] * (column >= at[:, None])
        flights = flights[row[:, None], np.minimum(source, _STAGES - 1)]
        flights[row[gain], at[gain], 1] = envelope.cruise_mps * random.random(gain.sum()) ** 2
        flights[row[gain], at[gain], 0] *= random.random(gain.sum())

        size = 10 ** random.uniform(-1.7, 0, (_FLIGHTS, 1, 1))
        steps = size * random.standard_normal(flights.shape) * (random.random(flights.shape) < 0.3)
        flights[:, :, 0] += steps[:, :, 0] * (3 + flights[:, :, 0] / 3)
        flights[:, :, 1] += (
            steps[:, :, 1] * (0.5 + flights[:, :, 1] / 2) * (flights[:, :, 1] != envelope.cruise_mps)
        )
        return flights


def _costs_j(motion: Motion, track: Track, envelope: Envelope, workload: Workload, flights: Floats) -> Floats:
    forecast = Forecast(motion, track, flights[:, :, 0], flights[:, :, 1])
    cruise_mps = max(envelope.cruise_mps + track.drift_mps, 0.1)
    slowest_mps = max(envelope.least_mps + track.drift_mps, 0.05)
    slow_w, cruise_w, faster_w = envelope.watts(np.array([slowest_mps, cruise_mps, cruise_mps + 0.01]))
    # Measured above a line through the cruising point, flights of different lengths can be compared.
    slope = max(cruise_w / cruise_mps, (faster_w - cruise_w) / 0.01)

    def excess_w(speeds_mps: Floats) -> Floats:
        return np.asarray(envelope.watts(speeds_mps) - cruise_w - slope * (speeds_mps - cruise_mps))

    ends_w = excess_w(forecast.knots_mps)
    middles_w = excess_w((forecast.knots_mps[:, :-1] + forecast.knots_mps[:, 1:]) / 2)
    energy_j = (forecast.spans_s * (ends_w[:, :-1] + 4 * middles_w + ends_w[:, 1:]) / 6).sum(axis=1)

    done_s, spare_s = workload.timing_s(forecast)
    wanted_s = np.minimum(0.6 + 0.03 * done_s, 2.0) + (0.0 if envelope.can_pause else 1.0)
    thin, short, waiting = (_THIN_MARGIN, _PAUSE, _WAITING) if envelope.can_pause else (_LATE, _MISS, _LATE)
    price = thin * np.clip(wanted_s - spare_s, 0, wanted_s)
    price += short * np.clip(-2 * spare_s, 0, 1) + waiting * np.maximum(-spare_s, 0)
    price += _LATE * np.maximum(done_s + wanted_s - workload.deadlines_s, 0)
    asked_mps = np.column_stack([np.full(len(flights), motion.setpoint_mps), flights[:, :, 1]])
    commands = (np.abs(np.diff(asked_mps)) > 1e-6).sum(axis=1)
    fuss = _COMMAND * commands + _SLIDE * forecast.slides_m[:, 1:].sum(axis=1)
    return np.asarray(energy_j + slow_w * (price.sum(axis=1) + fuss))


def _padded(stages: Sequence[Stage], cruise_mps: float) -> list[Stage]:
    return [*stages, *[(0.0, cruise_mps)] * _STAGES][:_STAGES]


def _without_idle_stages(flight: Floats, motion: Motion) -> list[Stage]:
    stages: list[Stage] = []
    last_mps, carried_s = None if motion.queued else motion.setpoint_mps, 0.0
    for hold_s, speed_mps in flight.tolist():
        if speed_mps == last_mps:
            carried_s += max(hold_s, AFTER_RAMP_S)
        else:
            stages.append((carried_s + hold_s, speed_mps))
            last_mps, carried_s = speed_mps, 0.0
    return stages
