import random

import pytest

from companion.model.geo import quick_to_local, to_local, travel


def test_the_quick_offset_is_the_geodesics_to_a_millimetre():
    rng = random.Random(0)
    for _ in range(300):
        origin = rng.uniform(-89, 89), rng.choice([179.99, rng.uniform(-180, 180)])
        place = travel(*origin, rng.uniform(0, 360), rng.choice([50, 3e3, 19.9e3, 1e7]))
        assert quick_to_local(*origin, *place) == pytest.approx(to_local(*origin, *place), abs=1e-3)
