"""The statistic's laws for given distributions, local power, and planning a sample size."""

from otanova.simulate.laws import alternative_limit, finite, local_power, null_limit
from otanova.simulate.planning import power

__all__ = ["alternative_limit", "finite", "local_power", "null_limit", "power"]
