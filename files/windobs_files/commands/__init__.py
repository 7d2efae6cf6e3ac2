"""Subcommands of the `files` extra."""
