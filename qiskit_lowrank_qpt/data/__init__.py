"""What was prepared, measured and seen, and the forward model that predicts it."""
