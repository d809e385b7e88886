"""`maoi score`: what the user is told, against labelled recordings, and what it costs."""
