"""The onboard scheduler, whose work is bounded."""
