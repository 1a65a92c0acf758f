"""The nodes of a flight: what each holds, what its link carries, and which has the channel."""
