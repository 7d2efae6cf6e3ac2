"""Test cases and their runner, which `suite`, `campaign` and `compare` share.

suite file or campaign -> cases -> runner (offline, or over the wires) -> results -> report
"""
