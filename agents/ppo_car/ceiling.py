"""Under a demand charge, how high the station lets its draw from the grid go.

A peak serves every later car of the episode, so no one car's reward can tell whether to raise it.
The station decides, by a formula of a few numbers that it learns from its own reward.
Stored weights depend on its horizons, so they must not change.
"""

import numpy as np

from ev_gym._util.arrays import Floats
from ev_gym.cars.records import Cars
from ev_gym.control import ceiling
from ev_gym.control.deadlines import due_kwh
from ev_gym.observation import WEEK_HOURS, View

_HORIZONS = np.array([1, 3, 5, 8])  # in hours
_SCALES, _ARRIVALS = slice(4, 8), slice(8, 12)

INITIAL = np.array([0.75, 0.0, 0.5, 2.0, 0.8, 1.0, 1.0, 1.0, 0.0, 0.0, 0.1, 0.1])
"""The numbers before training. Four shape the episode's peak, and two are for each horizon."""
SPREAD = np.array([0.06, 0.1, 0.3, 0.4, 0.12, 0.07, 0.06, 0.07, 0.1, 0.1, 0.1, 0.1])
"""How far each is moved in a trial."""


def past_scale_kw(view: View, cars: Cars) -> Floats:
    """Each station's own usual peak: its highest past one beside the building's, or its level."""
    building_kw = (view.load_forecast_kw - view.solar_forecast_kw).max(1).clip(0)
    kw = np.fmax.reduce(view.past_peaks_kw, 1) + building_kw
    return np.where(np.isnan(kw), cars.queues["level_kw"], kw)


def ceiling_kw(view: View, cars: Cars, numbers: Floats, usual_peak_kw: Floats | float) -> Floats:
    """The most of the peak so far, what the episode will need anyway, and what today needs.

    Today's need is, for each horizon, the power of what falls due within it, and room for the cars
    still to come on a working day. `numbers` has one row for all stations, or a row for each.
    """
    queues, table, size = cars.queues, cars.table, len(cars.queues)
    level, hour = queues["level_kw"], queues["minute"] % 1440 / 60
    days_left = np.minimum(view.hours_to_end / WEEK_HOURS, 1)
    share, per_week, per_sun, most = numbers.T[:4]
    anyway = usual_peak_kw * (share + per_week * (days_left - 0.5))
    anyway -= 2 * per_sun * view.spare_solar_forecast_kw.mean(1)
    anyway = np.minimum(anyway, most * level)

    due = due_kwh(table["need_kwh"], table["charger_kw"], table["hours_left"] - _HORIZONS[:, None])
    due_kw = np.stack([np.bincount(cars.station, each, size) for each in due], 1) / _HORIZONS
    net, gone = (view.load_forecast_kw - view.solar_forecast_kw)[:, :8], hour[:, None] % 1
    ends = (1 - gone) * (queues["net_load_kw"][:, None] - net[:, _HORIZONS - 1])
    net_kw = (net.cumsum(1)[:, _HORIZONS - 1] + ends) / _HORIZONS
    morning = np.clip((15 - hour) / 7, 0, 1) * (hour >= 5) * (queues["minute"] < 5 * 1440)
    coming = (morning * np.minimum(usual_peak_kw, 3 * level))[:, None]
    today = numbers[..., _SCALES] * due_kw + net_kw + numbers[..., _ARRIVALS] * coming

    return ceiling.ceiling_kw(queues["peak_kw"], today.max(1), anyway, view.station.grid_kw)
