"""Cameras attached to this machine, and cameras on the network."""
