"""Subcommands of the `hil` extra."""
