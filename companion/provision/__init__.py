"""What is written once, on the ground: the access point's settings, and a folder for each node."""
