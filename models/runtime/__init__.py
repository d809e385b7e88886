"""Loading and running exported networks. Nothing here imports torch."""
