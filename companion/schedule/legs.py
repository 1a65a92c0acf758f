"""Where callers outside the scheduler find `can_stop`."""

from companion.schedule.core.legs import can_stop

__all__ = ["can_stop"]
