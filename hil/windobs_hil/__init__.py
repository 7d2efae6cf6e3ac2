"""The bench: the simulated plant and PLC, faults, the rig and the benchmarks."""

import windobs  # noqa: F401  It keeps the released paths of moved modules importable.
