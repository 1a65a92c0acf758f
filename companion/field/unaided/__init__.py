"""Speeds and holds with which an autopilot serves every node from mission items alone."""

from companion.field.unaided.mission import UnaidedMission, unaided_mission
from companion.field.unaided.search import AddProgress, unaided_flight

__all__ = ["AddProgress", "UnaidedMission", "unaided_flight", "unaided_mission"]
