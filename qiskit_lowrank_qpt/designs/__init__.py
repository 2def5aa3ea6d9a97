"""Which settings to measure, and how many."""
