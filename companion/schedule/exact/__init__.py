"""Combinatorial optima for a uniform line, instant speed changes, and no jobs or deadlines."""
