"""`companion doctor`: checks an installation, and gives the cure for each fault."""
