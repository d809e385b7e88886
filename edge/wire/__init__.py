"""What travels between a node and its server."""
