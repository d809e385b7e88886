"""What jobs cost, what the run has spent and has left, and how old its answers are."""
