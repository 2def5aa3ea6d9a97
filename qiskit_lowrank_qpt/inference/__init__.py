"""From an estimate to numbers that can be trusted."""
