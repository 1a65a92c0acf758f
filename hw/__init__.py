"""Autopilot link, ADCs, current sensors and MQTT link. Knows nothing of scheduling."""
