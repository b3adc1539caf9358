"""Solar geometry, and the inputs derived from the weather."""

from .derivation import IRRADIANCE, Inputs, Recipe, Source
from .patches import Site, group_means, neighbourhoods

__all__ = ["IRRADIANCE", "Inputs", "Recipe", "Site", "Source", "group_means", "neighbourhoods"]
