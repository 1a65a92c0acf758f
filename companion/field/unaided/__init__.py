"""Speeds and holds with which an autopilot serves every node from mission items alone."""

from companion.field.unaided.search import COPTER_JERK_MPS3, Unaided, unaided_flight
from companion.field.unaided.steps import Step

__all__ = ["COPTER_JERK_MPS3", "Step", "Unaided", "unaided_flight"]
