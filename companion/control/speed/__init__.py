"""From the demands of the nodes ahead to the next setpoint, pause or resume."""
