"""Radar frames and time series in JSON."""
