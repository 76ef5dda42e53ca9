"""A generated station's prices, sun, building and cap. Each is an array of days × hours."""

import functools
from datetime import date

import numpy as np

from ev_gym._util.arrays import Array, Floats
from ev_gym.data.benchmark import benchmark_prices
from ev_gym.data.synthetic.sun import clear_sky
from ev_gym.scenario.generated.draws import Draws
from ev_gym.scenario.history import is_weekend
from ev_gym.scenario.timeline import Timeline

MAX_KW = 5000.0
"""Neither the sun nor the building is larger."""
MAX_PRICE = 2.0

_HOURS = np.arange(24)
_MARKET_DAYS = (date(2015, 1, 1), date(2025, 1, 4))


@functools.cache
def _market() -> Floats:
    """Dutch day-ahead prices per kWh, with 24 hours of the wall clock to each day."""
    timeline = Timeline(*_MARKET_DAYS, "UTC", overrun_hours=0)
    prices = timeline.match_parts(benchmark_prices(), "wall", 1, follows_sun=False)[0].values
    hours, known = np.arange(len(prices)), np.isfinite(prices)
    return np.interp(hours, hours[known], prices[known]).reshape(-1, 24) / 1000


def _window(start: float, hours: float) -> Array:
    return np.asarray((_HOURS - round(start)) % 24 < round(hours))


def draw_prices(random: Draws, days: Array) -> Floats:
    """Day-ahead prices plus a fee, or a time-of-use tariff. No price is below zero."""
    if random.chance(0.5):
        market = _market()[(days - np.datetime64(_MARKET_DAYS[0])).astype(np.int64)]
        return np.clip(market + round(random.uniform(0.01, 0.15), 3), 0, MAX_PRICE)
    low, ratio = random.log_uniform(0.04, 0.25), random.log_uniform(1.2, 5)
    start, hours = random.uniform(7, 18), random.uniform(3, 8)
    before, after = random.uniform(0, 7, 2)
    rates = np.ones(24)
    rates[_window(start - before, before + hours + after)] += (ratio - 1) * random.uniform(0, 0.7)
    if random.chance(0.25):  # cheap hours around noon, as where there is much solar power
        rates[_window(random.uniform(8, 11), random.uniform(4, 7))] = random.uniform(0.7, 1)
    rates[_window(start, hours)] = ratio
    flat = is_weekend(days)[:, None] & random.chance(0.6)
    return np.round(low * np.where(flat, 1.0, rates), 4)


def draw_sun(random: Draws, days: Array, cars_kw: float) -> Floats:
    """In kW. Panels of 0.2 to 2 times the cars' usual peak, under clear and cloudy days."""
    if not random.chance(0.5):
        return np.zeros((len(days), 24))
    cloudy = random.random_sample((len(days), 1)) < random.uniform(0.05, 0.8)
    clouds = random.uniform(0.1, 0.8, (len(days), 1)) * random.uniform(0.7, 1.3, (len(days), 24))
    clear = np.roll(clear_sky(days), random.randint(2), 1) / 1000
    kw = cars_kw * random.log_uniform(0.2, 2) * clear * np.where(cloudy, clouds, 1)
    return np.minimum(kw, MAX_KW).round(3)


def draw_building(random: Draws, days: Array, cars_kw: float) -> Floats:
    """In kW. A base load and a daily hump, of 0.3 to 4 times the cars' usual peak in all."""
    if not random.chance(0.5):
        return np.zeros((len(days), 24))
    away = (_HOURS - random.uniform(10, 20) + 12) % 24 - 12
    base, hump = random.uniform(0.2, 0.7), np.exp(-((away / random.uniform(3, 6)) ** 4))
    week = np.where(is_weekend(days), random.uniform(0.1, 1.1), 1)[:, None]
    noise = random.factors(random.uniform(0.02, 0.1), len(days))[:, None]
    noise = noise * random.factors(random.uniform(0.02, 0.08), 24 * len(days)).reshape(-1, 24)
    kw = cars_kw * random.log_uniform(0.3, 4) * (base + (1 - base) * hump * week) * noise
    return np.asarray(np.minimum(kw, MAX_KW).round(3))


def draw_cap(random: Draws, days: Array, cars_kw: float, ports_kw: float, load_kw: float) -> Floats:
    """In kW. The building's usual peak, and 1 to 2.5 times the cars'.

    A station without a cap gets one that its ports and its building cannot reach.
    """
    if not random.chance(0.5):
        return np.full((len(days), 24), np.ceil(ports_kw + 2 * load_kw))
    for_cars = np.full((len(days), 24), min(cars_kw * random.log_uniform(1, 2.5), ports_kw))
    if random.chance(0.4):
        hours = _window(random.uniform(7, 20), random.uniform(2, 5))
        on = random.random_sample((len(days), 1)) < random.uniform(0.15, 1)
        for_cars[on & hours] *= random.uniform(0.2, 0.7)
    return np.round(load_kw + for_cars, 1)
