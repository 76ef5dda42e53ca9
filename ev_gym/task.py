"""The options of `gym.make`, checked and sorted into a station and a task."""

import difflib
import itertools
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ev_gym._util.checks import check_choice, check_count, check_number
from ev_gym.errors import OptionError
from ev_gym.splits import MAX_DAYS, SPLITS, Period, Split, periods
from ev_gym.station import STEP_MINUTES, Station

CARBON = "caiso-carbon"
"""The name that `prices=` knows the grid's marginal emissions by."""
AUTO = "auto"
"""A value of `days` and `price_model` that `sort_options` replaces. A site file has it."""
ALL = "all"
"""Beside a user's own `splits`, the split that holds every day of the sessions."""
MAX_STATIONS = 5000
NO_CAP_KW = 1e9
"""What `grid_kw=None` is until the data shows the most that the station could ever draw."""
_OF_16_AMPS = (3.6, 3.7, 11.0, 11.1)
"""The ratings in kW of chargers with 16 A at 230 V, on one line and on three."""
ANY_OPTIONS: dict[str, Any] = {
    "generated": True,
    "history": True,
    "days": "month",
    "price_model": "known",
    "unmet_eur_per_kwh": 10.0,
    # Upper bounds and scales. Each station's own values are in the observation.
    "charger_kw": 150.0,
    "grid_kw": 20_000.0,
    "demand_eur_per_kw": 25.0,
    "pv_area_m2": 640.0,
}
"""The options of `EVStation-Any-v0`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """Which data a station meets, and how. Each field is an option of `gym.make`.

    Attributes:
        split: A split's name, or a first and last day as a pair or as "FIRST:LAST". By default
            `train`, or every day of your own sessions.
        days: The days in an episode, or "month" for billing months, or "all" for each unbroken
            period of the split as one run, with a peak for each bill. "auto" is "all", but on
            `train` or with `resample` a day, or a week under a demand charge.
        price_model: "forecast" shows a forecast of the prices and "known" the true ones.
            "sampled" shows the market's prices, and draws those that are paid around them.
            "auto" is "known" for a tariff, and otherwise "forecast".
        price_budget: The paper's Γ for each 24 hours, of "sampled" and of the worst-case cost.
        clock: "wall" matches a series from another place by wall clock, and "utc" by instant.
        sessions: Your own sessions, as anything that `ev_gym.data.read_sessions` takes.
        prices: Your own prices, as anything that `read_prices` takes, or a tariff or its name.
        irradiance: Your own irradiance, as anything that `read_irradiance` takes.
        timezone: The station's time zone.
        prices_timezone: The time zone of your prices.
        irradiance_timezone: The time zone of your irradiance.
        synthetic: Whether the days are generated, as on the -Synthetic ids.
        demand_scale: Multiplies the drivers of generated days.
        load: A building's demand behind the same meter, as anything that `read_load` takes.
        resample: Whether every reset meets a new day, recombined from the training records.
        car_rewards: Whether `info` also has each car's reward, energy and shortfall.
        splits: Names for periods of your own sessions, in place of the benchmark's. Each is
            "FIRST:LAST" or a list of these. "all" is then every day, and `train` the default.
        grid_limit: A cap in kW that changes and is known 24 hours ahead, as anything that
            `read_load` takes. In each hour the lower of it and `grid_kw` holds.
        generated: Whether each episode is at another generated station, as on `EVStation-Any-v0`.
        stations: How many generated stations the split lists. By default `val` has 50, `test` has
            100, and `train` is endless.
        station_seed: Draws another list of generated stations than the published one, which is 0.
        tariff: A tariff or its name, whose rates are added to `prices` and are known in advance.
        solar: The panels' measured output, as anything that `read_load` takes. It stands in place
            of `irradiance` and of the panels' size.
        port_kw: The most that cars draw at some of the sessions' ports, by the port's name.
        billing_day: The day of the month, from 1 to 28, on which a bill begins.
    """

    split: Split | None = None
    days: int | str = 1
    price_model: str = "forecast"
    price_budget: float = 6.0
    clock: str = "wall"
    sessions: Any = None
    prices: Any = None
    irradiance: Any = None
    timezone: str | None = None
    prices_timezone: str | None = None
    irradiance_timezone: str | None = None
    synthetic: bool = False
    demand_scale: float = 1.0
    load: Any = None
    resample: bool = False
    car_rewards: bool = False
    splits: Mapping[str, str | Sequence[str]] | None = None
    grid_limit: Any = None
    generated: bool = False
    stations: int | None = None
    station_seed: int | None = None
    tariff: Any = None
    solar: Any = None
    port_kw: Mapping[str, float] | None = None
    billing_day: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.days, str):
            check_count("days", self.days, MAX_DAYS)
        elif self.days not in ("month", "all"):
            raise OptionError(f"days must be a whole number, 'month' or 'all', not {self.days!r}.")
        check_choice("price_model", self.price_model, ("forecast", "sampled", "known"))
        check_number("price_budget", self.price_budget, high=24)
        check_choice("clock", self.clock, ("wall", "utc"))
        for name in ("synthetic", "resample", "car_rewards", "generated"):
            check_choice(name, getattr(self, name), (False, True))
        check_number("demand_scale", self.demand_scale, high=100, above=True)
        if self.splits is not None and self.sessions is None:
            raise OptionError("splits names periods of your own sessions: pass sessions= too.")
        named_periods(self.splits)
        self.periods()
        check_count("billing_day", self.billing_day, 28)
        if self.solar is not None and self.irradiance is not None:
            raise OptionError("solar and irradiance both give the sun: keep one of them.")
        if not isinstance(self.port_kw, Mapping | None):
            raise OptionError("port_kw must map the names of ports to their power in kW.")
        for port, kw in (self.port_kw or {}).items():
            check_number(f"The port_kw of {port!r}", kw, above=True)
        for name in ("timezone", "prices_timezone", "irradiance_timezone"):
            _check_zone(name, getattr(self, name))
        for name in ("prices", "irradiance"):
            if getattr(self, f"{name}_timezone") and getattr(self, name) is None:
                raise OptionError(f"{name}_timezone describes your own {name}: pass {name}= too.")
        if self.demand_scale != 1 and not self.synthetic:
            raise OptionError("demand_scale needs generated days: use a -Synthetic id.")
        if self.synthetic and self.sessions is not None:
            raise OptionError("A -Synthetic id makes its own sessions: use a plain id for yours.")
        for name, low, high in (("stations", 1, MAX_STATIONS), ("station_seed", 0, 2**32 - 1)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), high, low=low)
                if not self.generated:
                    raise OptionError(f"{name} chooses generated stations: use EVStation-Any-v0.")

    def periods(self) -> tuple[Period, ...] | None:
        """The periods of `split`, or None if it leaves them to the data."""
        return split_periods(self.split, self.splits)

    @property
    def endless(self) -> bool:
        """Whether every reset meets a day that was never seen before."""
        if self.generated:
            return self.split in (None, "train") and self.stations is self.station_seed is None
        return self.split in (None, "train") if self.synthetic else self.resample


def named_periods(splits: object) -> Mapping[str, tuple[Period, ...]]:
    """The periods of each name in the option `splits`, or without it the benchmark's."""
    if splits is None:
        return SPLITS
    if not isinstance(splits, Mapping):
        raise OptionError("splits must map names to periods, as in {'val': 'FIRST:LAST'}.")
    named = {}
    for name, value in splits.items():
        if not (isinstance(name, str) and name.isprintable() and name) or name == ALL:
            raise OptionError(f"{name!r} cannot name a split: choose another name.")
        parts = value if isinstance(value, list | tuple) else [value]
        if not parts or not all(isinstance(part, str) and part.count(":") == 1 for part in parts):
            raise OptionError(f"Write the split {name!r} as in '2024-01-01:2024-06-30'.")
        named[name] = spans = tuple(sorted(periods(part)[0] for part in parts))
        if any((b[0] - a[1]).days < 2 for a, b in itertools.pairwise(spans)):
            raise OptionError(f"Two periods of the split {name!r} overlap or touch: join them.")
    return named


def split_periods(split: Split | None, splits: object) -> tuple[Period, ...] | None:
    """The periods of the option `split`, given `splits`. None if it leaves them to the data."""
    named = named_periods(splits)
    if splits is not None and isinstance(split, str) and split not in named and ":" not in split:
        if split == ALL:
            return None
        raise OptionError(
            f"This site has no split {split!r}: add it under [splits], or use "
            f"{', '.join([*named, ALL])} or FIRST:LAST."
        )
    return None if split is None else periods(split, named)


def scored_split(options: Mapping[str, Any]) -> Split | None:
    """The split that is scored if none is asked for: `test`, or without one all the days."""
    split: Split | None = options.get("split")
    if isinstance(splits := options.get("splits"), Mapping):
        return split or ("test" if "test" in splits else ALL)
    return split or ("test" if options.get("sessions") is None else None)


def scored_days(options: Mapping[str, Any]) -> int | str:
    """The option `days` for a score, which under "auto" is one run."""
    days: int | str = options.get("days", Task.days)
    return "all" if _is_auto(days) else days


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == AUTO


def _settled(options: dict[str, Any]) -> dict[str, Any]:
    """Replace the values that depend on other options."""
    splits = options.get("splits")
    if options.get("split") is None and splits is not None and "train" in named_periods(splits):
        options["split"] = "train"
    if options.get("grid_kw", 0) is None:
        options["grid_kw"] = NO_CAP_KW
    if _is_auto(options.get("days")):
        options["days"] = scored_days(options)
        if options.get("resample") or options.get("split") == "train":
            spans = split_periods(options.get("split"), splits) or ()
            longest = max(((last - first).days + 1 for first, last in spans), default=7)
            options["days"] = min(7, longest) if options.get("demand_eur_per_kw") else 1
    if _is_auto(options.get("price_model")):
        from ev_gym.data.tariffs import tariff_of

        options["price_model"] = "known" if tariff_of(options.get("prices")) else "forecast"
    return options if splits is None else _of_a_site(options) | options


def _of_a_site(options: Mapping[str, Any]) -> dict[str, int]:
    """The defaults that follow from a site's tariff and from its chargers' power."""
    from ev_gym.data.tariffs import tariff_of

    tariffs = filter(None, (tariff_of(options.get(name)) for name in ("prices", "tariff")))
    minutes = min((tariff.minutes for tariff in tariffs), default=60)
    step, kw = options.get("step_minutes"), options.get("charger_kw")
    found = {"price_minutes": max(minutes, step) if step in STEP_MINUTES and step else minutes}
    if options.get("whole_amps") and isinstance(kw, int | float) and round(kw, 1) in _OF_16_AMPS:
        found["charger_amps"] = 16
    return found


def _check_zone(name: str, zone: str | None) -> None:
    try:
        if zone is not None:
            zoneinfo.ZoneInfo(zone)
    except (KeyError, OSError, TypeError, ValueError):
        raise OptionError(
            f"{name}={zone!r} is not a time zone: use a name such as 'Europe/Madrid' or 'UTC'."
        ) from None


def sort_options(options: Mapping[str, Any]) -> tuple[Station, Task]:
    """Validate `gym.make`'s keyword arguments."""
    station_names, task_names = (
        {field.name for field in fields(cls) if not field.metadata} for cls in (Station, Task)
    )
    known = sorted(station_names | task_names)
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}."
            raise OptionError(f"Unknown option {name!r}: {hint}")
    options = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
    options = _settled(options)
    task = Task(**{name: options[name] for name in task_names & options.keys()})
    station = Station(
        **{name: options[name] for name in station_names & options.keys()},
        has_car_limits=task.generated,
        has_load=task.load is not None or task.generated,
        has_grid_limit=task.grid_limit is not None or task.generated,
        has_carbon_price=isinstance(task.prices, str) and task.prices == CARBON,
        has_battery_credit=task.splits is None or not options.get("battery_kwh"),
        has_known_prices=task.price_model == "known",
        has_own_traffic=task.sessions is not None or task.demand_scale != 1 or task.generated,
    )
    return station, task
