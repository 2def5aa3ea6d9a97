"""The blocks of a gate-set model. Each file holds one kind of physics."""
