"""The safety state machine, over every situation that it can be in."""

import itertools
from dataclasses import fields

import pytest

from companion.control.supervisor.engagement import GRACE_S, Situation, State, decide

NAMES = [field.name for field in fields(Situation)]
SITUATIONS = [Situation(*flags) for flags in itertools.product((False, True), repeat=len(NAMES))]
TIMES_S = (0.0, GRACE_S - 0.01, GRACE_S, 60.0)
FLYING = dict.fromkeys(
    ("link_up", "armed", "auto", "position_fresh", "mission_known", "on_waypoint_leg"), True
)


def states(**given):
    chosen = [now for now in SITUATIONS if all(getattr(now, name) == value for name, value in given.items())]
    return {decide(now, troubled_s)[0] for now in chosen for troubled_s in TIMES_S}


def test_it_is_engaged_in_exactly_one_situation():
    engaged = {now for now in SITUATIONS for time_s in TIMES_S if decide(now, time_s)[0] is State.ENGAGED}
    assert engaged == {Situation(**FLYING)}


@pytest.mark.parametrize(
    "given",
    [{"link_up": False}, {"armed": False}, {"auto": False}, {"returning": True}, {"advisory": True}],
    ids=str,
)
def test_nothing_at_all_is_sent(given):
    assert states(**given) == {State.STANDBY}


def test_an_operators_pause_ends_commands():
    assert states(operator_paused=True, stopping=False) == {State.STANDBY}


@pytest.mark.parametrize(
    "trouble", [{"failsafe": True}, {"position_fresh": False}, {"mission_known": False}], ids=str
)
def test_trouble_ends_commands_at_once_and_later_hands_back(trouble):
    now = Situation(**FLYING | trouble)
    assert [decide(now, time_s)[0] for time_s in TIMES_S] == [State.STANDBY] * 2 + [State.HANDING_BACK] * 2


def test_it_always_says_why_it_is_not_engaged():
    for now in SITUATIONS:
        state, reason = decide(now, 0.0)
        assert bool(reason) == (state is not State.ENGAGED)
