"""Estimates from files: readers, scores against a reference wind, calibration and reports."""
