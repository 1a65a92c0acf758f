"""Node protocol, store and jobs."""
