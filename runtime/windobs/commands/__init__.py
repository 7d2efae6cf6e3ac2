"""Subcommands that need no extra. Each has `add_arguments(parser)` and `run(args)`."""
