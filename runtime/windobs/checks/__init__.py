"""Checks on each sample: the status of every sensor, and the quality that follows."""
