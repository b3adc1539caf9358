"""Which quantiles a forecast is to have, and their columns' names."""

from collections.abc import Iterable

from solarboost_dist.errors import SolarBoostError

MOST_QUANTILES = 99


def checked_quantiles(given: str | float | Iterable[float | str]) -> tuple[float, ...]:
    """In rising order, and each once. Text has commas between them.

    >>> checked_quantiles("0.95, 0.05")
    (0.05, 0.95)
    """
    items = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    found = set()
    for item in items:
        try:
            value = round(float(item), 6)
        except (TypeError, ValueError):
            raise SolarBoostError(
                f"quantiles: {item!r} is not a number; write them as 0.05,0.5,0.95"
            ) from None
        if not 0 < value < 1:
            raise SolarBoostError(
                f"quantiles: {item} is not between 0 and 1, to six decimals; write 0.05 for 5%"
            )
        found.add(value)
    if not 1 <= len(found) <= MOST_QUANTILES:
        raise SolarBoostError(f"quantiles: give 1 to {MOST_QUANTILES} of them, and not {len(found)}")
    return tuple(sorted(found))


def quantile_columns(quantiles: Iterable[float]) -> list[str]:
    """Named by percent.

    >>> quantile_columns([0.025, 0.07, 0.5])
    ['p2.5', 'p7', 'p50']
    """
    return [f"p{100 * quantile:g}" for quantile in quantiles]
