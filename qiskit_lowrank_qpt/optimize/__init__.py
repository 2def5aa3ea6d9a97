"""Geometry and descent. Nothing here knows any physics."""
