"""Argument checks, memory limits, threads and progress, shared by every layer."""
