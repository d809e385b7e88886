"""Lines as a sensor prints them."""
