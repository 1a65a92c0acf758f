"""Speed schedules along a line."""
