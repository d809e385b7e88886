"""Cheap, steady measures of each sensor, which ask for a network when something changes."""
