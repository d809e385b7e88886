"""The node's side of offloading."""
