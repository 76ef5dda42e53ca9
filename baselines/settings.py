"""The settings of the rules and of the MPCs, and the base of the policies that take them."""

import copy
import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

from ev_gym._util.checks import check_count, check_number
from ev_gym.baselines import tuned
from ev_gym.baselines.policy import Policy
from ev_gym.observation import FORECAST_HOURS, Viewer
from ev_gym.station import Station


def _within(default: float, low: float = 0, high: float = 100) -> Any:
    return field(default=default, metadata={"low": low, "high": high})


@dataclass(frozen=True, kw_only=True)
class SharedSettings:
    """What rules and MPCs both have. The defaults here change nothing, and tuned ones replace them.

    Attributes:
        overbook: How much of the cap to offer, as a share. Above 1 it makes up for cars that
            draw less than they are offered. The station itself still keeps to the cap.
        delay_eur: A charge for each kWh and hour of waiting, against what no forecast foresees.
            With history it grows and shrinks with what is at stake at the station.
        arrivals: How many of the cars that usually still arrive today to leave room for, as a
            share. It is scaled by how busy the day has been.
        past_peak: With history and a demand charge, the share of the station's usual past peak
            that the episode is expected to pay for anyway.
        stated_share: With history and stated plans, the least share of a stated need that is
            believed, where the driver's habits say that the car will take less. At 1, habits can
            only make a plan more urgent.
    """

    overbook: float = _within(1.0)
    delay_eur: float = _within(0.0)
    arrivals: float = _within(0.0)
    past_peak: float = _within(0.0)
    stated_share: float = _within(1.0, high=1)

    def __post_init__(self) -> None:
        for each in filter(lambda each: each.metadata, fields(self)):
            check = check_count if each.type is int else check_number
            check(each.name, getattr(self, each.name), **each.metadata)


@dataclass(frozen=True, kw_only=True)
class RuleSettings(SharedSettings):
    """The settings of the rules. Each rule takes some of them.

    Attributes:
        start_kw: The lowest limit on the draw from the grid.
        reserve: The factor on the power that deadlines require, as room for cars still to come.
        patience_hours: A deadline that is nearer counts as if it were this far away, since a
            short burst may add more to the demand charge than it saves in unmet energy. With
            history it is a multiple of the episode's demand rate ÷ the penalty, and not in hours.
        caution: The share of its bound that is added to a later price. It may be negative.
        early_hours: By how long before its departure a car should be full.
        sun: The share of the forecast sun to count on.
        room: The share of the grid's power in later steps to count on.
    """

    start_kw: float = _within(0.0, high=1e9)
    reserve: float = _within(1.0)
    patience_hours: float = _within(0.0, high=FORECAST_HOURS)
    caution: float = _within(0.0, low=-100)
    early_hours: float = _within(0.0)
    sun: float = _within(1.0)
    room: float = _within(1.0)


@dataclass(frozen=True, kw_only=True)
class MPCSettings(SharedSettings):
    """The settings of the MPCs. Only the first three are the paper's.

    Attributes:
        budget: The paper's Γ, in hours. 0 is plain MPC.
        solver: "flow", "highs", "clarabel", "direct-clarabel" or "cvxpy-highs". The default is
            "flow" where it applies, and "highs" elsewhere.
        interval: The paper's Δ, in steps.
        discount: The share of its bound that is taken off each later price, since a car that
            waits can still choose among those hours when their prices are known.
        expected_peak_kw: Under a demand charge, the cars' draw that the episode is expected to
            pay for anyway. It fades as the working days run out, and is scaled where the cars
            ask for far more or less energy than is usual at the station's `site`. Its tuned
            value reaches no station with sessions of its own.
        peak_sharing: How much of a rise in the peak each later working day pays for, as a
            multiple of what today pays. A higher peak lets those days buy cheaper hours too.
        nodes: The most branch-and-bound nodes for one decision of `MilpMPC`.
        scenarios: How many scenarios `ScenarioMPC` draws.
        quantile: From 0, to draw only what every scenario would, to 1, to draw what any would.
        spread: The size of the scenarios' price errors, as a multiple of those that were learned.
    """

    budget: float = _within(0.0, high=math.inf)
    solver: str | None = None
    interval: int = _within(1, low=1, high=10_000)
    discount: float = _within(0.0)
    expected_peak_kw: float = _within(0.0, high=math.inf)
    peak_sharing: float = _within(0.0)
    nodes: int = _within(20, high=10**9)
    scenarios: int = _within(12, low=1, high=10_000)
    quantile: float = _within(0.5, high=1)
    spread: float = _within(1.0)


OF_HISTORY = ("past_peak", "stated_share")
"""The settings that count only at a station with history."""
_NEVER_TUNED = ("nodes", "scenarios")


class Configured(Policy):
    """A policy whose arguments are fields of a record of settings, and also its attributes.

    A subclass lists them as `class Mine(Configured, takes="budget solver * overbook")`, where those
    after the `*` go by keyword only. That gives it its signature. The record checks the values.

    Attributes:
        tuned_for: The id whose tuned values it took, if it has any.
    """

    _record: ClassVar[type[SharedSettings]]
    _tuned_as: ClassVar[str | None] = None
    """Its entry in `tuned.json`."""
    _fixed: ClassVar[Mapping[str, Any]] = {}
    _takes: ClassVar[tuple[str, ...]] = ()
    _attributes: ClassVar[frozenset[str]] = frozenset()
    """The settings that it or any of its bases takes."""

    if TYPE_CHECKING:

        def __getattr__(self, setting: str) -> Any: ...

    def __init_subclass__(cls, takes: str | None = None, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if takes is None:
            return
        signature = cls._signature(*map(str.split, takes.partition("*")[::2]))

        def __init__(*arguments: Any, **keywords: Any) -> None:
            given = signature.bind(*arguments, **keywords).arguments
            Configured.__init__(given.pop("self"), **given)

        vars(__init__)["__signature__"] = signature
        cls.__init__ = __init__  # type: ignore[method-assign]
        cls._takes = tuple(takes.replace("*", " ").split())
        cls._attributes |= {*cls._takes}

    @classmethod
    def _signature(cls, positional: list[str], by_keyword: list[str]) -> inspect.Signature:
        def parameter(name: str, kind: Any) -> inspect.Parameter:
            is_tuned = cls._tuned_as and name not in _NEVER_TUNED
            default = None if is_tuned else getattr(cls._record, name)
            return inspect.Parameter(name, kind, default=default)

        either, keyword = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature(
            [inspect.Parameter(name, either) for name in ("self", "env")]
            + [parameter(name, either) for name in positional]
            + [
                parameter(name, keyword)
                for name in by_keyword + ["tuned_for"] * bool(cls._tuned_as)
            ]
        )

    def __init__(self, env: Any, *arguments: Any, **settings: Any) -> None:
        super().__init__(env)
        self._configure({name: value for name, value in settings.items() if value is not None})

    def _configure(self, given: dict[str, Any]) -> None:
        self._given, given = given, given | {**self._fixed}
        self._choice = tuned.choose(self._tuned_as, self.station, given.pop("tuned_for", None))
        record, self.tuned_for = self._record(**self._choice.settings | given), self._choice.env_id
        for name in self._attributes:
            setattr(self, name, getattr(record, name))
        self._viewer = Viewer(self.station, record.overbook)
        self._check_station()

    def _check_station(self) -> None:
        """Refuse what the contract cannot tell, and get ready to act."""

    def _at(self, station: Station) -> Policy:
        """A copy with that station's tuned settings. A user's subclass stays the same object."""
        names = ("site", "has_known_prices", "has_own_traffic")
        other = {
            n: getattr(station, n) for n in names if getattr(station, n) != getattr(self.station, n)
        }
        if not other or not type(self).__module__.startswith("ev_gym."):
            return self
        moved, usual = copy.copy(self), self._record(**self._choice.settings)
        changed = {n: v for n, v in self.settings_used().items() if v != getattr(usual, n)}
        moved.station = replace(self.station, **other)
        moved._configure(self._given | changed)
        return moved

    def settings_used(self) -> dict[str, Any]:
        """The value of each of its arguments, by name."""
        names = (n for n in self._takes if self.station.history or n not in OF_HISTORY)
        return {name: getattr(self, name) for name in (*self._fixed, *names)}

    def tuned_settings(self) -> dict[str, Any]:
        """Those of them that are the values tuned for `tuned_for`, and not the user's."""
        tuned_names = self._choice.settings.keys() - {
            *self._given,
            *self._fixed,
            *self._choice.adjusted,
        }
        return {name: v for name, v in self.settings_used().items() if name in tuned_names}


def settings_text(settings: Mapping[str, Any]) -> str:
    """Settings as a policy's text has them, with spaces."""
    return ", ".join(
        f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in settings.items()
    )
