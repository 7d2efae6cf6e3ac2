"""Exporting the kernel: as C source, as an FMU, and as a Bladed-style controller library."""
