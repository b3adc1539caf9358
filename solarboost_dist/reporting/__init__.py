"""Plots, and the operator's HTML page."""

from .page import report, write_report

__all__ = ["report", "write_report"]
