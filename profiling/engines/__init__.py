"""Choosing each network's engine and precision."""
