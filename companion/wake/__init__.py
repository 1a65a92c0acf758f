"""The control radio: a slow, far-reaching serial radio by which the aircraft wakes sleeping nodes."""
