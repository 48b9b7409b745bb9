"""Checks of a fitted model, and of whether its estimates are fit to publish."""

from .diagnose import diagnose
from .report import Diagnostics

__all__ = ["Diagnostics", "diagnose"]
