"""Training on a Dask cluster: placement, stages and checkpoints."""

from .trainer import fit, train

__all__ = ["fit", "train"]
