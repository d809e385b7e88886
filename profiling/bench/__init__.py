"""`maoi bench`: our path against plain PyTorch and OpenVINO, and a whole agent."""
