"""What is known of each publisher's files, in one small module each.

To add one, write its module and list it here. docs/architecture.md has an example.
"""

from . import caiso, cmip, dwd, ecmwf, nasa, noaa, open_meteo, pv_live, wrf
from .publisher import Publisher

__all__ = ["PUBLISHERS", "Publisher"]

PUBLISHERS = [module.PUBLISHER for module in (caiso, cmip, dwd, ecmwf, nasa, noaa, open_meteo, pv_live, wrf)]
