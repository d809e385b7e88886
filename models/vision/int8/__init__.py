"""The int8 forms of the image networks."""
