"""The TFT in PyTorch, its training and its export."""
