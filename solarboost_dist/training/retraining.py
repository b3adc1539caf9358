"""What a new model can take over from the one that it replaces, in place of running a pilot of its own.

A pilot finds the number of trees, the errors that make the bands, and how far the map can be trusted. A week
of new days changes little of the first and the last, and `update` has kept the errors up to date.
"""

import math
from dataclasses import replace

from solarboost_dist.options.settings import Settings
from solarboost_dist.saved_model import Model

from .plan import Plan

# A new pilot runs each time that the training period has grown by this factor.
GROWTH = 1.1


def pilot_holds(previous: Model, plan: Plan, settings: Settings) -> bool:
    """Whether it was trained in the same way, on the same regions and on nearly as long a period."""

    def size(until: int) -> int:
        return math.floor(math.log(max(until - previous.trained_from, 1), GROWTH))

    trained = {name for name, r in previous.regions.items() if r.first_unseen_day > r.first_day}
    return (
        previous.pilot is not None
        and previous.settings == settings
        and previous.feature_set == plan.feature_set
        and trained >= {region.name for region in plan.regions}
        and size(previous.trained_until) == size(plan.until)
    )


def with_findings_of(previous: Model, model: Model) -> Model:
    """`model` was trained without a pilot. That of `previous` has not seen the days of its errors."""
    regions = {}
    for name, region in model.regions.items():
        old = previous.regions[name]
        errors = old.errors[old.errors.time < model.capacities_until(name)]
        regions[name] = replace(region, errors=errors, sources=old.sources, map_trust=old.map_trust)
    return replace(model, regions=regions, pilot=previous.pilot)
