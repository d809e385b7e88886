"""Radars and other sensors on a serial port or a pipe."""
