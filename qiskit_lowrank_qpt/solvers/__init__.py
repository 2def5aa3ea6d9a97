"""Arrays in, estimate out."""
