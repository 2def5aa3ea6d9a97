"""Simulated processes and devices whose true errors are known. Tests use them too."""
