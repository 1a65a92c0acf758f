"""A ground node in the part of Python that MicroPython has.

Times are whole milliseconds and positions whole 1e-7 degrees, since a board's floats have 24 bits.
The aircraft and a Pi node import `frames`, `sleeper`, `settings` and `wire` from here, so that the control
radio is written once.
"""
