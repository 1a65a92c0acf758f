"""Our model of a pause, against the simulator's own."""

import pytest

from companion.control.vehicle_model.pause import PauseModel
from companion.control.vehicle_model.scurve import Dynamics
from tests.control.bench import STEP_S, Bench, line


@pytest.mark.parametrize("accel_mps2", [1.5, 2.5, 4.0])
@pytest.mark.parametrize("resumed_s", [0.3, 1.0, 2.0, 15.0])
def test_a_pause_stops_where_it_is_forecast_to(accel_mps2, resumed_s):
    bench = Bench(line(900), parameters={"WPNAV_ACCEL": 100 * accel_mps2}, advisory=True)
    plant, model, speed_mps = (
        bench.plant,
        PauseModel(Dynamics(accel_mps2), time_scale=0.0),
        bench.vehicle.own_speed_mps,
    )
    bench.fly(lambda: bench.position_m > 100).plant.pause()
    place_m = abs(bench.wait(25).plant.place_m)
    plant.resume()
    for _ in range(round(resumed_s / STEP_S)):
        before, model = model, model.after(STEP_S, speed_mps, paused=False)
        place_m += (before.time_scale + model.time_scale) / 2 * speed_mps * STEP_S
        bench.step()
    plant.pause()
    place_m += model.stopping_s(speed_mps) * speed_mps
    assert -0.3 < place_m - abs(bench.wait(25).plant.place_m) < 0.5 + 0.04 * (place_m - 100)
