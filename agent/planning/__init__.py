"""When the next tick comes, and where it is computed."""
