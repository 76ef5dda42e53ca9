"""A scenario's tables. Seconds and steps count from its first midnight."""

import numpy as np

_CAR = "arrival_s departure_s need_kwh stated_departure_s stated_kwh circuit max_kw cut_kwh"
_HABITS = "usual_stay_s usual_kwh known_sessions"
CAR = np.dtype([(name, "f8") for name in f"{_CAR} {_HABITS}".split()], align=True)
"""`max_kw` is 0 for a car that takes the chargers' power. `cut_kwh` was taken off its need."""

CAR_TIMES = ("arrival_s", "departure_s", "stated_departure_s")

_HOUR = "price_eur bound_eur solar_kwh load_kwh cap_kwh"
HOUR = np.dtype([(name, "f8") for name in _HOUR.split()], align=True)
"""The time for which one price holds, which is an hour unless `price_minutes` is less.

Its energies are those of one step. `cap_kwh` is 0 at a station whose cap does not change."""

_EPISODE = "first_step steps first_car cars days end_step own_steps"
EPISODE = np.dtype(
    [*((name, "i8") for name in _EPISODE.split()), ("demand_eur_per_kw", "f8")], align=True
)
"""Its last day ends after `end_step` steps. After `own_steps` the next episode pays for the
building, and this one only for what its cars add. The rate is that of its first bill."""

BILL = np.dtype([("first_step", "i8"), ("end_step", "i8"), ("demand_eur_per_kw", "f8")], align=True)
"""A part of an episode that has a peak of its own. Its steps count from the episode's start."""
