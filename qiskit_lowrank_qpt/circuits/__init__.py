"""Preparations and measurements, and their placement on a device."""
