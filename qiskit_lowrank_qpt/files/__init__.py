"""Count tables in, results out."""
