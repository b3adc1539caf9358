"""Regional rooftop solar forecasts with SolarBoost, trained on a Dask cluster.

The names in `__all__` are the public API, and keep working in later releases. Everything else,
every submodule included, is internal. They are imported on first use, so that `--help` is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from .errors import SolarBoostError
    from .evaluation.backtest import Backtest, backtest
    from .evaluation.tune import tune
    from .experiments.demo import demo
    from .experiments.reproduce import reproduce
    from .forecast import capacity, predict, quality, update
    from .ingestion import ReadOptions, ingest, preview
    from .job.morning import run_job
    from .options.settings import Settings
    from .reporting import report
    from .reporting.describe import info, open_store
    from .saved_model.folder import Versions
    from .simulation import simulate
    from .training import train

_HOMES = {
    "reporting.describe": ["info", "open_store"],
    "errors": ["SolarBoostError"],
    "evaluation.backtest": ["Backtest", "backtest"],
    "experiments.demo": ["demo"],
    "experiments.reproduce": ["reproduce"],
    "evaluation.tune": ["tune"],
    "forecast": ["capacity", "predict", "quality", "update"],
    "ingestion": ["ReadOptions", "ingest", "preview"],
    "job.morning": ["run_job"],
    "options.settings": ["Settings"],
    "saved_model.folder": ["Versions"],
    "reporting": ["report"],
    "simulation": ["simulate"],
    "training": ["train"],
}

__all__ = [
    "Backtest",
    "ReadOptions",
    "Settings",
    "SolarBoostError",
    "Versions",
    "backtest",
    "capacity",
    "demo",
    "info",
    "ingest",
    "open_store",
    "predict",
    "preview",
    "quality",
    "report",
    "reproduce",
    "run_job",
    "simulate",
    "train",
    "tune",
    "update",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
