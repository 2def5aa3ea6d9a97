"""Simulated transmons with three levels, slow noise and drift. They share nothing with the fit."""

from .backend import TransmonBackend
from .device import Transmons

__all__ = ["TransmonBackend", "Transmons"]
