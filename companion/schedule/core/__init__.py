"""What every scheduler works with: the line, speed profiles, nodes' windows and the radio channel."""
