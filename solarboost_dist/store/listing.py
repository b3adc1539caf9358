"""`history`: a store's recent changes as a table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from solarboost_dist.storage import PathLike
from solarboost_dist.times import stamps

from .reader import Store


def history(store: PathLike) -> pd.DataFrame:
    """List a store's recent changes, oldest first. Those of the last 30 days are kept, by default.

    Parameters
    ----------
    store : str or path
        The store's folder, or its s3:// URL.

    Returns
    -------
    pandas.DataFrame
        `change` (its number), `time`, `files`, what it `touched`, its `action` ("ingest", "remove" or
        "undo"), and whether it has been `undone` ("no", "partly" or "yes"). Lists are joined with "; ".

    Examples
    --------
    >>> import pandas as pd
    >>> import solarboost_dist as sb
    >>> sb.simulate("town.zarr", regions=1, grids=1, days=2)
    >>> sb.ingest("town.zarr", capacity=pd.DataFrame({"time": ["2022-01-02"], "capacity": [20]}), append=True)
    True
    >>> sb.history("town.zarr")["touched"][0]
    "capacity of 'region01' from 2022-01-02 00:00: 1 new, 0 restated"
    """
    opened = Store.open(store)
    changes = opened.history
    return pd.DataFrame(
        {
            "change": np.array([change.number for change in changes], np.int64),
            "time": stamps(np.array([change.time for change in changes]), opened.timezone),
            "files": ["; ".join(file.url for file in change.files if file.url) for change in changes],
            "touched": ["; ".join(change.touched) for change in changes],
            "action": [change.action for change in changes],
            "undone": [
                "yes" if c.undone else "partly" if any(file.undone for file in c.files) else "no"
                for c in changes
            ],
        }
    )
