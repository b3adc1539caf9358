"""Stores with a known truth: a physical province, and the paper's synthetic sets."""

from .simulator import AXIS, PER_DAY, simulate

__all__ = ["AXIS", "PER_DAY", "simulate"]
