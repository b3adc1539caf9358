"""The periods that the user excludes, under the names that a store's regions have now."""

from collections.abc import Iterable

from solarboost_dist.screening.periods import exclusions
from solarboost_dist.store import Store
from solarboost_dist.times import Period


def excluded_periods(
    store: Store, texts: tuple[str, ...], tz: str, others: Iterable[str] = ()
) -> dict[str, list[Period]]:
    """For each of the store's regions. A text may also name an alias, a removed region or one of `others`."""
    names = {region.name: [region.name, *region.aliases] for region in store.all_regions}
    found = exclusions(texts, tz, list(dict.fromkeys([*others, *(n for own in names.values() for n in own)])))
    return {
        name: list(dict.fromkeys(p for alias in names[name] for p in found[alias])) for name in store.regions
    }
