"""Scenario, mission and map files."""
