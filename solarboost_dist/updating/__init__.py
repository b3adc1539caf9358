"""The daily update: the Kalman filter over new or restated days, with the trees frozen.

Each day's result depends only on the data up to that day. So it is the same however the days are divided
between calls.
"""

from .updater import advance, update

__all__ = ["advance", "update"]
