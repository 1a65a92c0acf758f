"""Flies the service against a simulated aircraft and nodes."""
