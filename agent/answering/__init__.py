"""From samples to answers: kept ones where nothing has changed, and else the networks, here or at the edge."""
