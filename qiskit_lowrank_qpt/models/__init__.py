"""From parameters to predictions, with the gradient."""
