"""Which features a model uses, and their names. `derivation` computes them."""

from dataclasses import dataclass

from solarboost_dist.times import Axis

IRRADIANCE = "irradiance"
# The position among `FeatureSet.terms` of irradiance on the panels.
PANEL_TERM = 0
# The sky around a step is described over this many hours on each side.
SKY_HOURS = (3, 12)


@dataclass(frozen=True)
class FeatureSet:
    """What decides a model's features. All its regions share one.

    It is saved with the model under its fields' names, so those must never change.
    """

    # The store's weather variables, in the order in which the trees know them.
    variables: list[str]
    axis: Axis
    # Whether every region has coordinates, so that the sun's position is known.
    located: bool
    # Whether the features are the paper's: the variables, and the time of day and of year.
    paper: bool = False

    @property
    def has_irradiance(self) -> bool:
        """Without it the data may not be solar at all, so it has no night, and may be negative."""
        return IRRADIANCE in self.variables

    @property
    def uses_physics(self) -> bool:
        """Whether there are physical terms and derived features, and night is left out."""
        return self.has_irradiance and not self.paper

    @property
    def main_variable(self) -> int:
        """The position of irradiance among the variables; without it, that of the first."""
        return self.variables.index(IRRADIANCE) if self.has_irradiance else 0

    @property
    def halo(self) -> int:
        """How many steps of weather a step's features need on each side."""
        return self.steps_in(max(SKY_HOURS)) if self.uses_physics else 0

    def steps_in(self, hours: float) -> int:
        return max(1, round(hours * self.axis.per_hour))

    @property
    def derived(self) -> list[str]:
        """The features that are computed, and not just read."""
        if self.uses_physics:
            geometry = ["elevation", "azimuth", "clearness", "plane_of_array"] if self.located else []
            return ["hour_before", "hour_after", "time_of_day", "sky_3h", "sky_12h", "sky_change", *geometry]
        return ["day_sin", "day_cos", "year_sin", "year_cos"] if self.has_irradiance else []

    @property
    def names(self) -> list[str]:
        """All of the trees' features, in the order in which the trees know them."""
        return self.variables + self.derived

    @property
    def terms(self) -> list[str]:
        """The physical terms, in the order of `Features.terms`."""
        if not self.uses_physics:
            return ["constant"]
        geometry = ["flatter", "westward"] if self.located else []
        return ["irradiance", "smoother", *geometry] + (["heat"] if "temperature" in self.variables else [])
