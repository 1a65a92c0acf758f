"""How the autopilot moves the aircraft: its speed ramps, its pause, and our estimate of both."""
