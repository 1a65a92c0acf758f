"""The discrete choices: which nodes to serve, on which stretches, and in what order."""
