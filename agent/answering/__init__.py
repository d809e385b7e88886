"""From samples to answers: a kept one where nothing has changed, or a network here or at the edge."""
