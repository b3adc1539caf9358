"""`SolarBoost`: `ingest`, `train` and `predict` on objects in memory, through a temporary store."""

from .solarboost import SolarBoost

__all__ = ["SolarBoost"]
