"""A fit as a page or a workbook, for a reader who is no statistician."""

from .document import report

__all__ = ["report"]
