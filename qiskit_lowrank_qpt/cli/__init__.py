"""The ``lowrank-qpt`` command."""
