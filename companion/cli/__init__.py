"""Arguments and printing: one file a command, imported only when called."""
