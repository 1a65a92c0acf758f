"""Model-predictive control (MPC): a few setpoints that the autopilot can really fly, chosen each second.

The variables are STAGES pairs of a hold and a speed, the last of which is cruise. The model is `rollout.py`
and the cost `mpc_cost.py`. Only the first stage is ever sent. Ramps that queue make the cost jump, so the
search is a small evolution strategy and not a gradient method: start from the schedule and from the last
answer, vary them, and keep the cheapest. It is a heuristic, and the brake does not depend on it.

The bare numbers below only spread the random guesses; a poor one costs energy, never safety.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from companion.control import tuning
from companion.control.speed.envelope import Envelope
from companion.control.speed.mpc_cost import HOLD, SPEED, costs_j
from companion.control.speed.rollout import AFTER_RAMP_S, LegAhead, Visit, Workload
from companion.control.tuning import CANDIDATES, STAGES
from companion.control.vehicle_model.target_estimator import TargetEstimator
from companion.model.power import Floats

Stage = tuple[float, float]  # seconds to hold after the previous ramp, then the speed to ask for

_GUESSES = 2 * CANDIDATES
_RESTAGED_SHARE = 0.1  # of the variations gain a stage, and as many lose one
_MUTATED_SHARE = 0.3  # of a variation's numbers


class SpeedMpc:
    """The search. Its only state is its random generator, which is seeded so that a flight replays."""

    def __init__(self) -> None:
        self._random = np.random.default_rng(0)

    def improve(
        self,
        target: TargetEstimator,
        leg: LegAhead,
        envelope: Envelope,
        visits: Sequence[Visit],
        starts: Sequence[Sequence[Stage]],
        thorough: bool,
    ) -> list[Stage]:
        """The cheapest stages found from `starts`; `thorough` adds fresh guesses, after a range event."""
        nearest = sorted(visit.start_m for visit in visits)[: tuning.MAX_VISITS]
        workload = Workload([visit for visit in visits if visit.start_m <= nearest[-1]])

        def fittest(candidates: Floats) -> Floats:
            candidates[:, :, HOLD] = np.maximum(candidates[:, :, HOLD], 0)
            candidates[:, :, SPEED] = np.clip(candidates[:, :, SPEED], envelope.min_mps, envelope.max_mps)
            candidates[:, -1, SPEED] = envelope.cruise_mps
            if target.queued:
                candidates[:, 0, HOLD] = 0
            ranks = np.argsort(costs_j(target, leg, envelope, workload, candidates), kind="stable")
            return candidates[ranks[: tuning.PARENTS]]

        def evolved(parents: Floats, rounds: int) -> Floats:
            for _ in range(rounds):
                parents = fittest(np.vstack([parents, self._variations(parents, envelope)]))
            return parents

        candidates = np.array([_padded(stages, envelope.cruise_mps) for stages in starts])
        if thorough:
            candidates = fittest(np.vstack([candidates, self._slowdowns(envelope, visits)]))
        elif (hops := self._hops(target, envelope, workload.visits)) is not None:
            # Bred apart, since a rough hop would lose at once to a polished crawl across the gap.
            candidates = np.vstack([candidates, evolved(fittest(hops), tuning.ROUNDS)])
        best = evolved(candidates, tuning.ROUNDS if thorough else tuning.POLISHING_ROUNDS)[0]
        return _without_idle_stages(best, target)

    def _hops(self, target: TargetEstimator, envelope: Envelope, visits: Sequence[Visit]) -> Floats | None:
        """Guesses that slow for the work before a gap, hurry across it, and slow again."""
        gaps = [
            index
            for index, (before, after) in enumerate(pairwise(visits), 1)
            if after.start_m > before.end_m - tuning.NEAR_GAP_M
        ]
        slow_too_soon = max(target.setpoint_mps, target.measured_mps) < tuning.BLENDING_MPS
        if slow_too_soon and min(visit.start_m for visit in visits) > tuning.NEAR_GAP_M:
            gaps.insert(0, 0)
        if not gaps:
            return None
        work_s = np.cumsum([0.0, *(visit.transfer_s for visit in visits)])
        draw = self._random.random((6, _GUESSES))
        before_s = work_s[self._random.choice(gaps[:3], _GUESSES)]
        slow_mps = envelope.min_mps * (envelope.cruise_mps / 2 / envelope.min_mps) ** draw[:2]
        guesses = _cruising(envelope)
        guesses[:, 0, SPEED] = np.where(np.arange(_GUESSES) % 2, target.setpoint_mps, slow_mps[0])
        guesses[:, 1, HOLD] = before_s - target.ramp_left_s - 9 * draw[2]
        guesses[:, 1, SPEED] *= np.minimum(0.2 + draw[3], 1)
        guesses[:, 2, HOLD] = 4 * draw[4] - 2
        guesses[:, 2, SPEED] = slow_mps[1]
        guesses[:, 3, HOLD] = work_s[-1] - before_s - 10 * draw[5]
        return guesses

    def _slowdowns(self, envelope: Envelope, visits: Sequence[Visit]) -> Floats:
        """Guesses that slow down once, now or on the approach, for part of the work; then cruise."""
        draw = self._random.random((4, _GUESSES))
        approach_s = max(min(visit.start_m for visit in visits), 0) / envelope.cruise_mps
        work_s = sum(visit.transfer_s + visit.compute_s for visit in visits)
        guesses = _cruising(envelope)
        guesses[:, 0, HOLD] = np.maximum(2 * draw[0] - 1, 0) * approach_s
        guesses[:, 0, SPEED] = envelope.min_mps * (envelope.max_mps / envelope.min_mps) ** draw[1]
        guesses[:, 1, HOLD] = draw[2] * 1.1 * work_s
        guesses[:, 1, SPEED] *= np.minimum(2 * draw[3], 1)
        return guesses

    def _variations(self, parents: Floats, envelope: Envelope) -> Floats:
        """Children of the parents, more of the better ones: a stage added or dropped, then numbers nudged."""
        random = self._random
        rows = np.arange(CANDIDATES)
        children: Floats = parents[(random.random(CANDIDATES) ** 2 * len(parents)).astype(int)]

        stage = random.integers(0, STAGES - 1, CANDIDATES)
        kind = random.random(CANDIDATES)
        gains = kind < _RESTAGED_SHARE
        loses = kind > 1 - _RESTAGED_SHARE
        column = np.arange(STAGES)
        source = np.where(gains[:, None] & (column > stage[:, None]), column - 1, column)
        source = np.where(loses[:, None] & (column >= stage[:, None]), column + 1, source)
        children = children[rows[:, None], np.minimum(source, STAGES - 1)]
        gained = np.count_nonzero(gains)
        children[rows[gains], stage[gains], SPEED] = envelope.cruise_mps * random.random(gained) ** 2
        children[rows[gains], stage[gains], HOLD] *= random.random(gained)

        size = 10 ** random.uniform(-1.7, 0, (CANDIDATES, 1, 1))
        steps = size * random.standard_normal(children.shape)
        steps = np.where(random.random(children.shape) < _MUTATED_SHARE, steps, 0.0)
        speeds_mps = children[:, :, SPEED]
        speed_steps_mps = steps[:, :, SPEED] * (0.5 + speeds_mps / 2)
        children[:, :, HOLD] += steps[:, :, HOLD] * (3 + children[:, :, HOLD] / 3)
        children[:, :, SPEED] += np.where(speeds_mps == envelope.cruise_mps, 0.0, speed_steps_mps)
        return children


def _cruising(envelope: Envelope) -> Floats:
    guesses = np.zeros((_GUESSES, STAGES, 2))
    guesses[:, :, SPEED] = envelope.cruise_mps
    return guesses


def _padded(stages: Sequence[Stage], cruise_mps: float) -> list[Stage]:
    return [*stages, *[(0.0, cruise_mps)] * STAGES][:STAGES]


def _without_idle_stages(candidate: Floats, target: TargetEstimator) -> list[Stage]:
    """A stage that asks for the speed before it only lengthens the next hold."""
    stages: list[Stage] = []
    last_mps = None if target.queued else target.setpoint_mps
    carried_s = 0.0
    for hold_s, speed_mps in candidate.tolist():
        if speed_mps == last_mps:
            carried_s += max(hold_s, AFTER_RAMP_S)
        else:
            stages.append((carried_s + hold_s, speed_mps))
            last_mps = speed_mps
            carried_s = 0.0
    return stages
