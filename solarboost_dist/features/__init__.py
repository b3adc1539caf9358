"""Solar geometry, and the inputs derived from the weather."""

from .inputs import IRRADIANCE, Inputs, Recipe, Source
from .site import Site, group_means, neighbourhoods

__all__ = ["IRRADIANCE", "Inputs", "Recipe", "Site", "Source", "group_means", "neighbourhoods"]
