"""The ground scheduler, which solves a nonlinear program for each promising order of slots."""
