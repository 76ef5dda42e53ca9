"""The station as a short summary, and its action as one number. Views are batched."""

import numpy as np
from gymnasium.spaces import Box

from ev_gym._util.arrays import Floats, Floats32
from ev_gym._util.jit import compiled
from ev_gym.actions import allocate_within_limits, laxity_hours, most_kw, supply_kw, to_action
from ev_gym.control.ceiling import room_under_kw
from ev_gym.control.floor import floor_kw
from ev_gym.control.prices import PERSISTENCE, forecast_error, lasting_share
from ev_gym.observation import FORECAST_HOURS, View
from ev_gym.station import Station

FEATURES = (
    *("day_sin", "day_cos", "weekend", "hour_elapsed"),
    *("price", "price_error", "next_price", "solar"),
    *("need", "floor", "solar_cover", "pressure", "due_2h", "due_4h", "due_8h"),
    *("gain_first", "gain_mean", "gain_last", "gain_uncorrected"),
    *("buy_surely", "buy", "buy_perhaps"),
)
BOUND = 5.0
"""Every feature is clipped to ±BOUND."""

_GAIN_EUR_PER_KWH = 0.005
_MARGINS_EUR_PER_KWH = np.array([0.003, 0.0, -0.003])
_LASTING = lasting_share(np.arange(1.0, FORECAST_HOURS + 1))


def spaces(station: Station) -> tuple[Box, Box]:
    """The observation and the action space.

    A battery adds one number to the end of each, and a demand charge three more to the first.
    """
    extra, peak = int(station.has_battery), 3 * (station.demand_eur_per_kw > 0)
    return (
        Box(-BOUND, BOUND, (len(FEATURES) + extra + peak,), np.float32),
        Box(-1.0, 1.0, (1 + extra,), np.float32),
    )


def share_out(view: View, action: Floats32) -> Floats32:
    """The station's action for an aggregate one.

    At -1 the cars get the sun and what their deadlines demand, and at 1 all that they can take.
    Grid power rises with the cube in between, because most good choices are small ones.
    """
    station, action = view.station, np.clip(action.astype(np.float64), -1, 1)
    floor, most, key = floor_kw(view), most_kw(view), laxity_hours(view)
    low, high = _range_kw(view, floor, most)
    total = low + (high - low) * ((action[:, 0] + 1) / 2) ** 3
    kw = floor + allocate_within_limits(view, most - floor, key, total - floor.sum(-1), floor)
    result = to_action(view, kw, key=np.where(floor > 0, -np.inf, key))
    if station.has_battery:
        result[:, -1] = action[:, 1]
    return result


def summary(view: View) -> Floats32:
    """The numbers that `FEATURES` names. `docs/wrappers.md` defines each."""
    station, hours = view.station, view.station.step_hours
    price, error = view.price_eur_per_kwh, _price_error(view)
    need = view.need_kwh / station.efficiency
    total = need.sum(-1)
    per_kwh = 1 / np.maximum(total, 1e-9)
    floor = floor_kw(view)
    low, high = _range_kw(view, floor, most_kw(view))
    stay, forecast = view.hours_to_departure, view.price_forecast_eur_per_kwh
    gain = lowest_later_price(view) - price[:, None]
    uncorrected = _lowest(forecast, price, stay, _elapsed(view)) - price[:, None]
    first, last, beyond_sun, pressure, buy_kwh = _by_departure(
        need,
        stay,
        gain,
        view.spare_solar_kw,
        view.spare_solar_forecast_kw,
        _elapsed(view),
        np.maximum(view.headroom_kw, 1e-9),
        _MARGINS_EUR_PER_KWH,
    )
    buy = np.clip(buy_kwh / hours / np.maximum(high - low, 1e-9)[:, None], 0, 1)
    turn = view.hour_of_day * (2 * np.pi / 24)
    gains = (first, (gain * need).sum(-1) * per_kwh, last, (uncorrected * need).sum(-1) * per_kwh)
    columns = [
        *(np.sin(turn), np.cos(turn), view.day_of_week >= 5, 2 * _elapsed(view) - 1),
        (price - forecast.mean(-1)) / 0.02,
        np.arcsinh(error / 0.01),
        np.arcsinh((forecast[:, 0] + PERSISTENCE * error - price) / _GAIN_EUR_PER_KWH),
        view.solar_kw / (station.pv_kw or 1.0),
        np.log1p(total / 10) / 2,
        floor.sum(-1) * hours * per_kwh,
        1 - beyond_sun * per_kwh,
        2 * pressure,
        *((need * (stay <= limit)).sum(-1) * per_kwh for limit in (2.001, 4.001, 8.001)),
        *(np.arcsinh(each / _GAIN_EUR_PER_KWH) for each in gains),
        *(2 * np.cbrt(buy.T) - 1),
    ]
    if station.has_battery:
        columns.append(view.battery_kwh / station.battery_kwh)
    if station.demand_eur_per_kw > 0:
        free_kw = room_under_kw(view, view.peak_kw)
        at_peak = np.clip((free_kw - low) / np.maximum(high - low, 1e-9), 0, 1)
        at_peak[view.demand_rate_eur_per_kw == 0] = 1  # a generated station may pay nothing
        days_left = view.hours_to_end / 24
        columns += [2 * np.cbrt(at_peak) - 1, np.log1p(view.peak_kw / 10), np.log1p(days_left)]
    features: Floats32 = np.clip(np.stack(columns, -1), -BOUND, BOUND).astype(np.float32)
    return features


def lowest_later_price(view: View) -> Floats:
    """For each car, the lowest corrected forecast among the later hours of its stay.

    It is the current price for a car that leaves within this hour.
    """
    forecast = view.price_forecast_eur_per_kwh + _price_error(view)[:, None] * _LASTING
    return _lowest(forecast, view.price_eur_per_kwh, view.hours_to_departure, _elapsed(view))


def _price_error(view: View) -> Floats:
    tomorrow = view.price_forecast_eur_per_kwh[:, -1]
    return forecast_error(view.price_eur_per_kwh, tomorrow, view.station.has_known_prices)


def _elapsed(view: View) -> Floats:
    return view.hour_of_day % 1


def _range_kw(view: View, floor: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The cars' total power at the actions -1 and 1."""
    high = np.minimum(most.sum(-1), supply_kw(view))
    return np.minimum(np.maximum(floor.sum(-1), view.spare_solar_kw), high), high


@compiled()
def _lowest(forecast: Floats, price: Floats, stay: Floats, elapsed: Floats) -> Floats:
    result, lowest = np.empty(stay.shape), np.empty(FORECAST_HOURS + 1)
    for i in range(len(stay)):
        lowest[0], lowest[1] = price[i], forecast[i, 0]
        for h in range(1, FORECAST_HOURS):
            lowest[h + 1] = min(lowest[h], forecast[i, h])
        for j in range(stay.shape[1]):
            # An hour counts once the car stays for its first few minutes.
            result[i, j] = lowest[min(max(int(elapsed[i] + stay[i, j] - 0.06), 0), FORECAST_HOURS)]
    return result


@compiled()
def _by_departure(
    need: Floats,
    stay: Floats,
    gain: Floats,
    solar_kw: Floats,
    solar_forecast_kw: Floats,
    elapsed: Floats,
    grid_kw: Floats,
    margins: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Walk through the cars in order of departure, adding up their need against the sun's supply.

    Returns the first and the last car's gain, the need that the sun will not meet, the share of
    the cap that this takes, and for each margin the part of it whose gain is at least that.
    """
    size = len(need)
    first, last, beyond, pressure = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    buy = np.zeros((size, len(margins)))
    for i in range(size):
        cars = np.flatnonzero(need[i] > 0)
        if len(cars) == 0:
            continue
        cars = cars[np.argsort(stay[i][cars], kind="mergesort")]
        first[i], last[i] = gain[i, cars[0]], gain[i, cars[-1]]
        due = 0.0
        for j in cars:
            due += need[i, j]
            end = elapsed[i] + stay[i, j]
            sun = solar_kw[i] * (min(end, 1.0) - elapsed[i])
            for h in range(min(int(end), FORECAST_HOURS)):
                sun += solar_forecast_kw[i, h] * min(end - h - 1, 1.0)
            more = max(due - sun - beyond[i], 0.0)
            beyond[i] += more
            pressure[i] = max(pressure[i], beyond[i] / (grid_kw[i] * max(stay[i, j], 1e-9)))
            for m in range(len(margins)):
                buy[i, m] += more if gain[i, j] >= margins[m] else 0.0
    return first, last, beyond, pressure, buy
