"""The real loop on a simulated clock, with measured costs and a simulated link."""
