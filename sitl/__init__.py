"""Simulated aircraft, radio, nodes and I²C devices."""
