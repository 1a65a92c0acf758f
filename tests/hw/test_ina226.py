import pytest

from sitl.i2c.rig import SENSORS
from tests.power.test_sensors import bench


@pytest.mark.parametrize(
    ("die_id", "accepted"), [(0x2260, True), (0x2261, True), (0x2270, False), (0x3220, False)]
)
def test_another_chip_of_the_same_maker_does_not_pass_for_an_ina226(die_id, accepted):
    rig, sensor = bench(SENSORS["ina226"], 0)
    rig.bus.devices[0x40]._registers[0xFF] = die_id
    if accepted:
        assert sensor.read().flag is None
    else:
        with pytest.raises(OSError, match="not an INA226"):
            sensor.read()
