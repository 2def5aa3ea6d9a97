"""Tables of counts as people write them, from cells to settings and counts."""
