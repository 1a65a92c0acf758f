"""Speeds and holds with which an autopilot serves every node from mission items alone."""

from companion.field.unaided.search import COPTER_JERK_MPS3, Advance, Unaided, unaided_flight
from companion.field.unaided.steps import Step

__all__ = ["COPTER_JERK_MPS3", "Advance", "Step", "Unaided", "unaided_flight"]
