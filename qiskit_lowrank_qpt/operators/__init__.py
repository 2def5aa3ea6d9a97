"""Channels, superoperators and generators, with their conversions and distances."""
