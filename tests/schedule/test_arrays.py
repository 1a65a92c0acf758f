import math

import numpy as np
import pytest

from benchmarks.line_fields import Columns, scattered
from companion.errors import InputError
from companion.model.plan import Plan, ProfilePoint, Slot
from companion.schedule import arrays, plan, plan_arrays
from tests.schedule.referee import referee
from tests.schedule.scenarios import COPTER, FLYABLE, PLANE, ROTOR


@pytest.mark.parametrize("aircraft", [COPTER, ROTOR])
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("count", [0, 1, 16, 100])
def test_arrays_in_any_order_give_the_plan_s_energy(aircraft, nested, count, monkeypatch):
    monkeypatch.setattr(arrays, "_BLOCK", 16)
    length_m, *columns = scattered(count, count, 3000.0, 60.0, 6.0, nested=nested)
    columns[2][5::7] = 0.0
    given = Columns(length_m, *np.array(columns)[:, np.random.default_rng(0).permutation(count)])
    result, scenario = plan_arrays(aircraft, *given), given.scenario(aircraft)
    profile = list(map(ProfilePoint, result.t_s, result.position_m, result.speed_mps))
    slots = list(map(Slot, (f"n{k}" for k in result.slot_node), result.slot_start_s, result.slot_end_s))
    referee(scenario, Plan(result.energy_j, profile, slots))
    assert result.energy_j == pytest.approx(plan(scenario).energy_j, rel=1e-9)


@pytest.mark.parametrize(
    ("aircraft", "columns", "message"),
    [
        (COPTER, ([0, math.nan], [5, 9], [1, 1]), "node 1: its range holds a NaN"),
        (COPTER, ([0], [5], [-1]), "node 0: transfer_s"),
        (COPTER, ([200], [300], [1]), "never comes within"),
        (COPTER, ([0, 1], [5], [1]), "one length"),
        (FLYABLE, ([0], [5], [1]), "max_accel_mps2"),
        (PLANE, ([0], [5], [1]), "cannot fly slowly enough"),
    ],
)
def test_what_arrays_cannot_express_is_refused(aircraft, columns, message):
    with pytest.raises(InputError, match=message):
        plan_arrays(aircraft, 100.0, *columns)
