"""The onboard loop that wires links to decisions."""
