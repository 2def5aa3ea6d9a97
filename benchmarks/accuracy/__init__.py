"""How near each experiment comes to the truth."""
