"""A generated station's ports and cars."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Array, Floats
from ev_gym._util.files import read_json
from ev_gym.scenario.cars import seat
from ev_gym.scenario.generated.draws import Draws
from ev_gym.scenario.history import is_weekend
from ev_gym.scenario.tables import CAR
from ev_gym.station import Station

PROFILES = Path(__file__).with_name("profiles.json")
KINDS = ("workplace", "homes", "public", "depot", "hub")
MAX_STAY_HOURS = 24

_SESSIONS_PER_PORT = ((0.2, 1.5), (0.15, 0.9), (0.3, 3.0), (0.3, 1.8), (1.0, 10.0))
"""The range of each kind's mean on a working day."""
_POWERS_KW = ((3.7, 7.4, 11.0, 22.0), (50.0, 75.0, 100.0, 150.0))


class Groups(NamedTuple):
    """Drivers of a few kinds. A profile in `profiles.json` has a row for each."""

    weekday: Floats
    """The group's share of a working day's cars."""
    weekend: Floats
    """Its cars on a day off, as a share of all on a working day."""
    hour: Floats
    hour_spread: Floats
    overnight: Floats
    """The share that stays until the next morning."""
    stay_hours: Floats
    """The median stay of the others."""
    kwh: Floats
    """The median need."""


@functools.cache
def _profiles(kind: str) -> list[Floats]:
    stored = read_json(PROFILES, version=1)
    return [np.array(each["groups"]).T for each in stored["profiles"] if each["kind"] == kind]


def _groups(random: Draws, kind: str) -> Groups:
    """One of the kind's profiles, with every number moved. Some stations have visitors too."""
    table = _profiles(kind)[random.randint(len(_profiles(kind)))]
    if kind != "hub" and random.chance(0.35):
        other = _profiles(KINDS[random.randint(len(KINDS) - 1)])[0].copy()
        other[:2] *= random.uniform(0.1, 0.6)
        table = np.hstack([table, other])
    usual, size = Groups(*table), table.shape[1]

    def moved(together: float, apart: float) -> Floats:
        return random.factors(together, 1) * random.factors(apart, size)

    closes = kind in ("workplace", "public") and random.chance(0.4)  # no car stays the night
    shares = random.factors(0.6, size)
    shares /= shares @ usual.weekday
    return Groups(
        weekday=usual.weekday * shares,
        weekend=usual.weekend * shares * moved(0.5, 0.3),
        hour=usual.hour + np.log(moved(1.0, 0.7)),
        hour_spread=usual.hour_spread * moved(0.3, 0.25),
        overnight=usual.overnight ** moved(0.6, 0.2) * (not closes),
        stay_hours=usual.stay_hours * moved(0.1, 0.2) * random.log_uniform(0.45, 1.5),
        kwh=usual.kwh * moved(0.2, 0.2) * random.log_uniform(0.3, 2),
    )


def _counts(random: Draws, days: Array, groups: Groups, per_day: float) -> Array:
    """Days × groups. A weekly pattern, holidays, busy and quiet days, a trend and a jump."""
    day, size = np.arange(len(days)), len(days)
    level = random.factors(random.uniform(0, 0.25), 7)[day % 7]
    level *= random.factors(random.uniform(0.03, 0.3), size)
    level *= np.exp(random.normal(0, 0.006) * (day - size / 2))
    if random.chance(0.12):
        level[random.randint(size) :][: random.randint(5, 15)] *= random.uniform(0.1, 0.6)
    if random.chance(0.2):
        level[random.randint(size) :] *= random.log_uniform(0.4, 2.2)
    off = is_weekend(days) | (random.random_sample(size) < 0.03)
    mean = per_day * level[:, None] * np.where(off[:, None], groups.weekend, groups.weekday)
    drivers = np.ceil(mean / random.uniform(0.05, 0.9))  # regular drivers vary less than passers-by
    return np.asarray(random.binomial(drivers.astype(np.int64), mean / np.maximum(drivers, 1)))


def draw_cars(random: Draws, kind: str, days: Array, station: Station) -> tuple[Array, Floats]:
    """The cars of some `days`, with seconds from the first midnight, and each port's power.

    A car that finds no free port drives on.
    """
    ports = round(random.log_uniform(2, 60))
    usual_kw, other_kw = random.choice(_POWERS_KW[kind == "hub"], 2)
    mixed = random.random_sample(ports) < random.uniform(0.2, 0.8) * random.chance(0.4)
    port_kw = np.where(mixed, other_kw, usual_kw)

    groups = _groups(random, kind)
    per_day = ports * random.log_uniform(*_SESSIONS_PER_PORT[KINDS.index(kind)])
    counts = _counts(random, days, groups, per_day)
    day, group = np.divmod(np.arange(counts.size).repeat(counts.ravel()), counts.shape[1])
    early, long, large, late = random.standard_normal((4, len(day)))
    hour = (groups.hour[group] + groups.hour_spread[group] * early) % 24
    alike = random.uniform(0, 0.7)  # the correlation of stay and need
    large = (alike * long + np.sqrt(1 - alike**2) * large).clip(max=2.5)
    kwh = np.minimum(groups.kwh[group] * np.exp(random.uniform(0.35, 0.85) * large), 120)
    spread = random.uniform(0.5, 1.5) * np.clip(0.9 - groups.stay_hours / 11, 0.2, 0.7)
    stay = groups.stay_hours[group] * np.exp(spread[group] * long)
    until_morning = (random.normal(7.5, 0.8) + random.uniform(0.3, 2) * late - hour) % 24
    stay = np.where(random.random_sample(len(day)) < groups.overnight[group], until_morning, stay)
    # Some drivers wait until their car is full. The others take what fits into their stay.
    waits = random.random_sample(len(day)) < (1 if kind == "hub" else random.random_sample())
    slack = 1 + random.exponential(random.log_uniform(0.08, 1), len(day))
    stay = np.maximum(stay, waits * slack * kwh / (station.efficiency * port_kw.mean()))

    come = np.floor(3600 * (24 * day + hour))
    order = np.argsort(come, kind="stable")
    come, kwh = come[order], kwh[order]
    go = come + np.rint(3600 * stay[order].clip(0.1, MAX_STAY_HOURS))
    port = seat(come, go, random.randint(ports, size=len(come), dtype=np.int64), ports)
    step_s, kept = 60 * station.step_minutes, np.flatnonzero(port >= 0)
    first, end = come[kept] // step_s, np.ceil(go[kept] / step_s)
    kept = kept[seat(first, end, 0 * kept, station.slots) >= 0]
    cars = np.zeros(len(kept), CAR)
    cars["arrival_s"], cars["departure_s"], cars["max_kw"] = (
        come[kept],
        go[kept],
        port_kw[port[kept]],
    )
    most = cars["max_kw"] * station.efficiency * (go - come)[kept] / 3600
    cars["need_kwh"] = np.floor(1000 * np.minimum(kwh[kept], most)) / 1000
    return cars, port_kw
