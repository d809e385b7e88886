"""What a run has cost and how old its answers are, and the records that say so."""
