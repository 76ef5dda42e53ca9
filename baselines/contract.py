"""What a policy does with each feature of a station: model it, leave it idle or refuse it."""

import warnings
from dataclasses import dataclass, replace

from ev_gym.errors import OptionError, PolicyWarning
from ev_gym.station import FEATURES, Station


@dataclass(frozen=True, kw_only=True)
class Contract:
    """A feature that it does not name is refused, and so is any that a later release adds.

    Attributes:
        models: The names, from `Station.features`, of what its decisions allow for.
        idle: What it runs beside, and makes no use of.
        quiet: Whether it ignores those by definition, as a rule does, and so gives no warning.
        remedy: What to do about a feature that is refused or left idle.

    Example:
        >>> contract = Contract(models=frozenset({"network"})).leaving_idle("battery")
        >>> [contract.answer(feature) for feature in ("network", "battery", "load")]
        ['models', 'idle', 'refuses']
    """

    models: frozenset[str] = frozenset()
    idle: frozenset[str] = frozenset()
    quiet: bool = False
    remedy: str = "choose another policy, such as forecast-mpc"

    @property
    def features(self) -> frozenset[str]:
        """All that it does not refuse."""
        return self.models | self.idle

    def modelling(self, *features: str) -> "Contract":
        """The contract that models these features too."""
        return replace(self, models=self.models | {*features}, idle=self.idle - {*features})

    def leaving_idle(self, *features: str) -> "Contract":
        """The contract that leaves these features idle."""
        return replace(self, models=self.models - {*features}, idle=self.idle | {*features})

    def answer(self, feature: str) -> str:
        """One of "models", "idle" and "refuses"."""
        return "models" if feature in self.models else "idle" if feature in self.idle else "refuses"

    def check(self, policy: str, station: Station) -> None:
        """Raise `OptionError` if `policy` refuses the station, and warn of what it leaves idle."""
        if refused := station.features - self.features:
            raise OptionError(
                f"{policy} does not model this station's {_named(refused, 'or')}: {self.remedy}."
            )
        if (idle := station.features & self.idle) and not self.quiet:
            warnings.warn(
                f"{policy} makes no use of this station's {_named(idle, 'and')}. "
                f"For a score that does, {self.remedy}.",
                PolicyWarning,
                stacklevel=3,
            )


OPTIMAL = Contract().modelling(
    *("whole_amps", "taper", "stated_plans", "battery", "v2g", "export", "demand_charge"),
    *("network", "car_limits", "load", "price_minutes", "grid_limit", "history"),
)
"""What the optimisation model states. A new feature is listed here only once it does."""
BLIND = Contract(idle=OPTIMAL.models, quiet=True)
"""That of a policy which looks at none of them. The rules start from it."""


def _named(features: frozenset[str], joint: str) -> str:
    """In words, and by the name in `Station.features` where that differs."""
    words = ((FEATURES[name], name) for name in sorted(features))
    return f" {joint} ".join(text if text == name else f"{text} ({name})" for text, name in words)
