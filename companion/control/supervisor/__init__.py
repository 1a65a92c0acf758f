"""The rules between the planner and the autopilot: when we may command, how much, and what we owe."""
