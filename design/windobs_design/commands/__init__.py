"""Subcommands of the `design` extra."""
