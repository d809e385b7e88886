"""Plans for real nodes, from what they measured."""
