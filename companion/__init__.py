"""Collect data from ground IoT nodes with an ArduPilot aircraft, on the least energy."""
