"""Counting and timing the networks."""
