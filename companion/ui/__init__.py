"""The planning page: a view of one job, over the same functions that the commands call."""
