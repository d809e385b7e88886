"""A link and a server on simulated time, for repeatable runs. The link replays a measured trace."""
