"""The arrays that the car view's compiled code works on. Energy is measured at the plug."""

from typing import NamedTuple

import numpy as np

from ev_gym import observation
from ev_gym._util.arrays import Array, Floats32
from ev_gym.control.lines import per_kw_of
from ev_gym.station import Station

OVERBOOKING = 1.45
"""Under stated plans cars draw less than they are offered, so this times the cap is offered."""

_PARTS = (
    *("need", "time_to_departure", "time_since_arrival", "limit", "circuit", "time_of_day"),
    *("time_of_week", "price", "solar", "price_forecast", "price_bound", "solar_forecast"),
    *("load", "load_forecast", "peak", "demand_rate", "time_to_end", "cap", "past_peaks"),
    *(
        "expected_cars",
        "expected_need",
        "expected_stay",
        "usual_stay",
        "usual_need",
        "known_sessions",
    ),
)
_COUNTS = (
    *("slots", "charger_amps"),
    *("step_minutes", "price_minutes", "prices_per_hour", "steps_per_hour"),
)
_SWITCHES = ("whole_amps", "stated_plans", "has_car_limits", "has_v2g", "has_known_prices")
_NUMBERS = ("step_hours", "grid_kw", "charger_kw", "efficiency", "taper_kwh", "unmet_eur_per_kwh")

CONSTANTS = np.dtype(
    [(name, "i8") for name in (*_PARTS, *_COUNTS, *_SWITCHES)]
    + [(name, "f8") for name in (*_NUMBERS, "solar_scale_kw", "safe_kw", "overbooking")]
)
"""Where each part of the observation begins, or 0 if there is none, and the station's constants.
No line is overloaded by `safe_kw` in all."""

CAR = np.dtype(
    [(name, "i8") for name in ("station", "slot", "circuit")]
    + [(name, "f8") for name in ("need_kwh", "hours_left", "laxity_hours", "charger_kw")]
    + [(name, "f8") for name in ("limit_kw", "most_kw", "floor_kw", "delay_eur")]
)
"""A car that needs energy. In this step it can take `most_kw`, and must take `floor_kw`.
`delay_eur` is by how much its last kWh is expected to cost more later than now."""

QUEUE = np.dtype(
    [(name, "i8") for name in ("first", "end", "minute", "billed")]
    + [(name, "f8") for name in ("need_kwh", "hours_left", "price_eur", "net_load_kw")]
    + [(name, "f8") for name in ("level_kw", "peak_kw", "cap_kw", "ceiling_kw", "forced_kw")]
)
"""A station, whose cars lie from `first` to `end`. `level_kw` is the least steady draw from the
grid that meets their deadlines. The draw is held under each hour's cap, which is now `cap_kw`, and
under `ceiling_kw`: the station's `grid_kw` or, if its peak is `billed`, the larger of the level and
the peak so far. The floors may take `forced_kw` even above that, because a building or a lower cap
will leave the cars too little later."""


class Cars(NamedTuple):
    """The cars that need energy in a batch of stations, by station and least laxity first."""

    inputs: Floats32
    """What each car observes."""
    table: Array
    """A `CAR` record for each car."""
    queues: Array
    """A `QUEUE` record for each station."""
    observations: Floats32
    """The stations' observations, not copied."""

    @property
    def station(self) -> Array:
        """Each car's row in the batch of stations."""
        return self.table["station"]

    @property
    def slot(self) -> Array:
        """Each car's slot."""
        return self.table["slot"]


def constants(station: Station) -> Array:
    """The `CONSTANTS` record of a station."""
    layout, record = observation.layout(station), np.zeros(1, CONSTANTS)
    layout["price_forecast"] = layout.get("interval_price_forecast", layout["price_forecast"])
    for name in _PARTS:
        record[name] = layout[name].start if name in layout else 0
    for name in (*_COUNTS, *_SWITCHES, *_NUMBERS):
        record[name] = getattr(station, name)
    record["solar_scale_kw"] = observation.solar_scale_kw(station)
    record["safe_kw"] = 1 / abs(per_kw_of(station)).max(initial=1e-30)
    record["overbooking"] = OVERBOOKING if station.stated_plans else 1.0
    return record
