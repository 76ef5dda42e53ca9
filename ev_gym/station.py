"""A station's constants: all that a policy may know besides the observation."""

import os
from dataclasses import dataclass, field

from ev_gym._util.checks import check_choice, check_count, check_number
from ev_gym.errors import OptionError
from ev_gym.network import Network
from ev_gym.sites import SITES

STEP_MINUTES = (5, 15, 30, 60)
PRICE_MINUTES = (15, 30, 60)
MAX_SLOTS = 100_000
MIN_AMPS, MAX_AMPS = 6, 32
TAPER_FLOOR = MIN_AMPS / MAX_AMPS
"""The share of the charger's power that a tapering car still accepts as it becomes full."""

FEATURES = {
    "whole_amps": "chargers that take whole amps",
    "taper": "taper",
    "stated_plans": "stated plans",
    "battery": "battery",
    "v2g": "vehicle-to-grid",
    "export": "export price",
    "demand_charge": "demand charge",
    "network": "network",
    "car_limits": "limits for each car",
    "load": "building's load",
    "price_minutes": "prices that change within the hour",
    "grid_limit": "cap that changes",
    "history": "history",
}
"""The names in `Station.features`, and what a message calls each."""

_FROM_DATA = {"from_data": True}


@dataclass(frozen=True, kw_only=True)
class Station:
    """The hardware and the rules of a station.

    Each field is an option of `gym.make`, except those that begin with `has_`, which follow from
    the data and the task.

    Attributes:
        grid_kw: The most that may be drawn from the grid.
        charger_kw: The power of each charger.
        efficiency: The share of the energy at the plug that reaches a car's battery.
        pv_area_m2: The area of the solar panels. 0 means that there are none.
        pv_efficiency: The share of the irradiance that the panels turn into power.
        unmet_eur_per_kwh: The penalty for each kWh that a car lacks when it leaves.
        step_minutes: The length of a step: 5, 15, 30 or 60.
        max_stay_hours: Longer stays are cut to this. `None` leaves them as they are.
        slots: How many cars the observation and the action have room for.
        whole_amps: Whether a charger offers only 0, or whole amps from 6 to `charger_amps`.
        charger_amps: The current in each of a charger's lines at its full power.
        taper_kwh: Over this many last kWh, the power that a car accepts falls in a line.
        stated_plans: Whether the observation shows what drivers stated, not the truth.
        battery_kwh: The capacity of the station's battery. 0 means that there is none.
        battery_kw: The battery's power, in and out.
        battery_efficiency: The battery's efficiency each way.
        battery_wear_eur_per_kwh: The cost of each kWh that the battery releases.
        v2g_depth_kwh: How far a car may go below its charge at arrival. 0 forbids giving.
        v2g_wear_eur_per_kwh: The cost of each kWh that a car gives.
        export_eur_per_kwh: What the grid pays for energy. `None` forbids export.
        export_kw: The most that may be sold. By default `grid_kw`.
        site: Whose sessions it has, unless it is given others, and whose settings and weights.
        demand_eur_per_kw: A month's charge for each kW of the highest draw from the grid.
        network: The wiring: a site's name, a TOML file or a `Network`. It is kept as the last.
        price_minutes: For how long a price holds: 15, 30 or 60 minutes.
        currency: What money is shown as. By default that of the prices. Nothing is converted, and
            names that end in `_eur` mean this currency.
        history: Whether the observation shows the station's last 28 days: their peaks, the usual
            arrivals and, with `stated_plans`, each driver's habits.
        has_car_limits: Whether some cars or ports have less power than `charger_kw`.
        has_load: Whether a building shares the meter.
        has_grid_limit: Whether the cap changes from hour to hour, under `grid_kw`.
        has_carbon_price: Whether the price is that of the grid's marginal emissions.
        has_battery_credit: Whether the battery's last charge earns a credit. At a site it does not.
        has_known_prices: Whether the price forecast is exact, as under `price_model="known"`.
        has_own_traffic: Whether its sessions are a user's own, scaled or of generated stations,
            and so not `site`'s.

    Example:
        >>> station = Station(battery_kwh=100, step_minutes=30)
        >>> station.step_hours, station.actions, station.features
        (0.5, 65, frozenset({'battery'}))
    """

    grid_kw: float = 300.0
    charger_kw: float = 86.0
    efficiency: float = 0.9
    pv_area_m2: float = 80.0
    pv_efficiency: float = 0.2
    unmet_eur_per_kwh: float = 1.0
    step_minutes: int = 15
    max_stay_hours: float | None = 24.0
    slots: int = 64

    # Real chargers and real drivers
    whole_amps: bool = False
    taper_kwh: float = 0.0
    stated_plans: bool = False

    # A station battery
    battery_kwh: float = 0.0
    battery_kw: float = 50.0
    battery_efficiency: float = 0.95
    battery_wear_eur_per_kwh: float = 0.005

    # Vehicle-to-grid
    v2g_depth_kwh: float = 0.0
    v2g_wear_eur_per_kwh: float = 0.005
    export_eur_per_kwh: float | None = None

    site: str = "caltech"

    # The garage as it is wired and billed
    demand_eur_per_kw: float = 0.0
    network: Network | None = None
    price_minutes: int = 60
    currency: str = field(default="EUR", compare=False)

    history: bool = False
    charger_amps: int = MAX_AMPS
    export_kw: float | None = None

    has_car_limits: bool = field(default=False, metadata=_FROM_DATA)
    has_load: bool = field(default=False, metadata=_FROM_DATA)
    has_grid_limit: bool = field(default=False, metadata=_FROM_DATA)
    has_carbon_price: bool = field(default=False, metadata=_FROM_DATA)
    has_battery_credit: bool = field(default=True, compare=False, metadata=_FROM_DATA)
    has_known_prices: bool = field(default=False, compare=False, metadata=_FROM_DATA)
    has_own_traffic: bool = field(default=False, compare=False, metadata=_FROM_DATA)

    def __post_init__(self) -> None:
        for name in (
            *("grid_kw", "pv_area_m2", "unmet_eur_per_kwh", "taper_kwh", "battery_kwh"),
            *("battery_wear_eur_per_kwh", "v2g_depth_kwh", "v2g_wear_eur_per_kwh"),
            "demand_eur_per_kw",
        ):
            check_number(name, getattr(self, name))
        for name in ("charger_kw", "battery_kw"):
            check_number(name, getattr(self, name), above=True)
        for name in ("efficiency", "battery_efficiency"):
            check_number(name, getattr(self, name), high=1, above=True)
        for name in ("whole_amps", "stated_plans", "history"):
            check_choice(name, getattr(self, name), (False, True))
        check_number("pv_efficiency", self.pv_efficiency, high=1)
        check_choice("step_minutes", self.step_minutes, STEP_MINUTES)
        check_count("step_minutes", self.step_minutes, 60)
        check_choice("site", self.site, tuple(SITES))
        check_count("slots", self.slots, MAX_SLOTS)
        if self.max_stay_hours is not None:
            check_number("max_stay_hours", self.max_stay_hours, high=8784, above=True)
        if self.export_eur_per_kwh is not None:
            check_number("export_eur_per_kwh", self.export_eur_per_kwh)
        if self.export_kw is not None:
            check_number("export_kw", self.export_kw)
            if self.export_eur_per_kwh is None:
                raise OptionError("export_kw limits what is sold: add export_eur_per_kwh.")
        check_count("charger_amps", self.charger_amps, 1000, low=MIN_AMPS)
        check_choice("price_minutes", self.price_minutes, PRICE_MINUTES)
        check_count("price_minutes", self.price_minutes, 60)
        if self.step_minutes > self.price_minutes:
            raise OptionError(
                f"A step of {self.step_minutes} minutes would have several prices: "
                f"pass step_minutes={self.price_minutes} or less."
            )
        label = self.currency
        if not (isinstance(label, str) and label.isprintable() and 0 < len(label.strip()) <= 12):
            raise OptionError(f"currency must be a short name such as 'USD', not {label!r}.")
        network: object = self.network
        if isinstance(network, str | os.PathLike):
            object.__setattr__(self, "network", Network.read(network))
        elif not isinstance(network, Network | None):
            raise OptionError(f"network must be a site's name or a TOML file, not {network!r}.")
        if self.has_v2g and (self.whole_amps or self.stated_plans):
            raise OptionError(
                "v2g_depth_kwh cannot be combined with whole_amps or stated_plans: those model "
                "one-way chargers that cannot read a car's battery. Leave out one of them."
            )

    @property
    def features(self) -> frozenset[str]:
        """The names of what it has beyond the paper's station."""
        has = {
            "whole_amps": self.whole_amps,
            "taper": self.taper_kwh > 0,
            "stated_plans": self.stated_plans,
            "battery": self.has_battery,
            "v2g": self.has_v2g,
            "export": self.export_eur_per_kwh is not None,
            "demand_charge": self.demand_eur_per_kw > 0,
            "network": self.network is not None,
            "car_limits": self.has_car_limits,
            "load": self.has_load,
            "price_minutes": self.price_minutes != 60,
            "grid_limit": self.has_grid_limit,
            "history": self.history,
        }
        return frozenset(name for name, present in has.items() if present)

    @property
    def step_hours(self) -> float:
        """The length of a step."""
        return self.step_minutes / 60

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes

    @property
    def steps_per_price(self) -> int:
        return self.price_minutes // self.step_minutes

    @property
    def prices_per_hour(self) -> int:
        return 60 // self.price_minutes

    @property
    def pv_kw(self) -> float:
        """The panels' output at 1,000 W/m²."""
        return self.pv_area_m2 * self.pv_efficiency

    @property
    def most_export_kw(self) -> float:
        """The most that may be sold, which is 0 without an export price."""
        if self.export_eur_per_kwh is None:
            return 0.0
        return self.grid_kw if self.export_kw is None else self.export_kw

    @property
    def has_battery(self) -> bool:
        return self.battery_kwh > 0

    @property
    def has_v2g(self) -> bool:
        return self.v2g_depth_kwh > 0

    @property
    def has_habits(self) -> bool:
        return self.history and self.stated_plans

    @property
    def actions(self) -> int:
        """The length of an action: one number a slot, then one for the battery."""
        return self.slots + self.has_battery
