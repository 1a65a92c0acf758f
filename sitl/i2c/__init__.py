"""Register-level models of the I²C chips, for the real drivers to talk to."""

from sitl.i2c.rig import SENSORS, Rig

__all__ = ["SENSORS", "Rig"]
