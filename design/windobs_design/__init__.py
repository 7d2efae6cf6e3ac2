"""Offline design: turbine models, LMIs, and freezing a bundle."""
