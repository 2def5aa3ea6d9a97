"""What was prepared, measured and seen."""
