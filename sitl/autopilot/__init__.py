"""The built-in autopilot: a model of how ArduPilot 4.6 flies, and a MAVLink front end for it.

Horizontal vectors are complex numbers throughout: north + 1j × east, so that a phase is a compass bearing.
"""
