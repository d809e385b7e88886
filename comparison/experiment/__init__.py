"""`maoi experiment`: every policy on every recording, budget, link, fleet and seed that a file names."""
