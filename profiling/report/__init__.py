"""A calibration, for people."""
