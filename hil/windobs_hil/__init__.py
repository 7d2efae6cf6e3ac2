"""The bench: traces, the simulated plant and PLC, faults, scores and reports."""
