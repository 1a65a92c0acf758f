"""The subcommands of `companion-sitl`."""
