"""Real nodes over real TCP, each in a network namespace whose link can be shaped and cut. Needs root."""
