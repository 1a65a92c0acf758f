"""Flight decisions: events and time in, commands out. No I/O and no clock."""
