"""The image networks in PyTorch, and their export."""
