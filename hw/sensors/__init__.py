"""Current sensors on an I²C bus."""
