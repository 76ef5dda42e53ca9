"""Turns sessions into the kernel's table of cars."""

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym._util.jit import compiled
from ev_gym.errors import DataError
from ev_gym.scenario.estimates import charging_hours
from ev_gym.scenario.tables import CAR
from ev_gym.scenario.timeline import seconds
from ev_gym.station import Station

# What is shown for a driver who stated nothing: the medians stated in `train`, rounded
UNSTATED_HOURS, UNSTATED_KWH = 5.5, 17.0
NO_CIRCUIT = -1


def make_cars(sessions: pd.DataFrame, station: Station, origin_s: float) -> Array:
    """One car a session, in order of arrival, with stays and needs cut to what is allowed."""

    def elapsed(column: str) -> Floats:  # whole milliseconds keep step boundaries exact
        return np.round(seconds(sessions[column]) - origin_s, 3)

    def cut(departure: Floats, kwh: Floats) -> tuple[Floats, Floats]:
        departure = np.clip(departure, arrival, np.round(arrival + longest_s, 3))
        most = power_kw * station.efficiency * (departure - arrival) / 3600
        return departure, np.minimum(kwh, most)

    arrival, departure = elapsed("arrival"), elapsed("departure")
    longest_s = 3600 * (station.max_stay_hours or 24 * 366)
    stated = elapsed("stated_departure")
    cars = np.zeros(len(sessions), CAR)
    power_kw = np.fmin(own_limits_kw(sessions, station), station.charger_kw)
    cars["max_kw"] = np.where(power_kw < station.charger_kw, power_kw, 0)
    if station.network is not None:
        cars["circuit"] = _ports(sessions).map(station.network.circuits).fillna(NO_CIRCUIT)
    cars["arrival_s"] = arrival
    cars["departure_s"], cars["need_kwh"] = cut(departure, sessions["kwh"].to_numpy(float))
    cars["cut_kwh"] = sessions["kwh"].to_numpy(float) - cars["need_kwh"]
    cars["stated_departure_s"], cars["stated_kwh"] = cut(
        np.where(stated > arrival, stated, arrival + 3600 * UNSTATED_HOURS),
        sessions["stated_kwh"].fillna(UNSTATED_KWH).to_numpy(float),
    )
    return cars[np.argsort(arrival, kind="stable")]


def _ports(sessions: pd.DataFrame) -> "pd.Series[str]":
    if "port" not in sessions:
        raise DataError(
            "A network needs each session's port, and these sessions have none: name its column "
            "(--sessions-column port=NAME), or pass network=None."
        )
    return sessions["port"]


def own_limits_kw(sessions: pd.DataFrame, station: Station) -> Floats:
    """The lowest of a row's power, its mean while charging and its port's. NaN without any."""
    kw = np.full(len(sessions), np.nan)
    if "max_kw" in sessions:
        kw = np.where(sessions["max_kw"] > 0, sessions["max_kw"], kw)
    if "charging_hours" in sessions:
        mean_kw = sessions["kwh"].to_numpy(float) / station.efficiency / charging_hours(sessions)
        kw = np.fmin(kw, np.where((sessions["charging_hours"] > 0) & (mean_kw > 0), mean_kw, kw))
    if station.network is not None:
        ports = {port.name: port.max_kw or np.nan for port in station.network.ports}
        kw = np.fmin(kw, _ports(sessions).map(ports).to_numpy(float))
    return kw


def check_ports(sessions: pd.DataFrame, cars: Array, used: slice) -> None:
    """Refuse the `used` part of the cars if one of them has a port that the network lacks."""
    if len(lost := np.flatnonzero(cars["circuit"][used] == NO_CIRCUIT)):
        ports = _ports(sessions.sort_values("arrival", kind="stable")[used].iloc[lost])
        names = ["(none)" if pd.isna(port) else repr(port) for port in ports.unique()]
        raise DataError(
            f"{len(lost):,} sessions use a port that is not in the network: {', '.join(names[:5])}"
            f"{' and others' * (len(names) > 5)}. Add the ports to it, or pass another network."
        )


def most_at_once(cars: Array, station: Station) -> int:
    """The largest number of cars that touch one step."""
    step_s = 60 * station.step_minutes
    first = cars["arrival_s"] // step_s
    end = np.sort(np.maximum(np.ceil(cars["departure_s"] / step_s), first + 1))
    present = np.arange(1, len(cars) + 1) - np.searchsorted(end, first, side="right")
    return int(present.max(initial=0))


@compiled()
def seat(come: Floats, go: Floats, wish: Ints, places: int) -> Ints:
    """Each car's place: the first free one from the one that it wishes on, or -1."""
    free_at, taken = np.full(places, -np.inf), np.full(len(come), -1)
    for car in range(len(come)):
        for k in range(wish[car], wish[car] + places):
            if free_at[k % places] <= come[car]:
                free_at[k % places], taken[car] = go[car], k % places
                break
    return taken
