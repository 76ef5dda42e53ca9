"""The figures and captions that the picture and the text share."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ev_gym._util.arrays import Bools
from ev_gym.observation import View

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MAX_LINES = 18
_ROUNDING_KWH = 1e-3  # the observation is float32


@dataclass(frozen=True)
class Gauge:
    """A quantity as a share of its limit, and in words."""

    name: str
    share: float
    caption: str


def clock(view: View) -> str:
    hour, minute = divmod(int(view.minute_of_week) % 1440, 60)
    return f"{_WEEKDAYS[int(view.day_of_week)]} {hour:02}:{minute:02}"


def price(view: View) -> str:
    return f"{1000 * float(view.price_eur_per_kwh):z.1f} {view.station.currency}/MWh"


def solar(view: View) -> str:
    return f"{float(view.solar_kw):.1f} kW" if view.station.pv_kw else "no panels"


def solar_scale_kw(view: View) -> float:
    """The panels' power, unless the cap is less. A generated station's panels are only a scale."""
    return min(view.station.pv_kw, float(view.cap_forecast_kw.max())) or view.station.pv_kw


def last_step(view: View, flows: Mapping[str, float]) -> str:
    cost = f"cost {flows['cost_eur']:z.2f} {view.station.currency}"
    delivered, unmet = flows["delivered_kwh"], flows["unmet_kwh"]
    return f"{cost}, delivered {delivered:z.1f} kWh, unmet {unmet:z.1f} kWh"


def cars(view: View) -> str:
    count = int(view.present.sum())
    caption = f"{count:,} in {view.station.slots:,} slots, {view.need_kwh.sum():,.1f} kWh needed"
    return caption + (", as stated" if view.station.stated_plans else "")


def full(view: View) -> Bools:
    return view.present & (view.need_kwh <= _ROUNDING_KWH)


def short(view: View) -> Bools:
    """The cars that would leave short even at their charger's full power from now on."""
    station = view.station
    later_hours = np.maximum(view.hours_to_departure - station.step_hours, 0)
    most_kwh = view.limit_kw * station.step_hours + view.charger_kw * later_hours
    return view.need_kwh > station.efficiency * most_kwh + _ROUNDING_KWH


def gauges(view: View, flows: Mapping[str, float]) -> list[Gauge]:
    """The last step's mean power through each part that the station has."""
    station = view.station

    def kw(flow: str) -> float:
        return flows[flow] / station.step_hours

    def gauge(name: str, value: float, limit: float, caption: str) -> Gauge:
        share = min(abs(value) / limit, 1.0) if limit else 0.0
        return Gauge(name, share, f"{abs(value):,.1f} {caption}")

    cap = float(view.cap_kw)  # where it changes, the last step may have had another
    caption = f"kW, cap now {cap:,.1f}" if station.has_grid_limit else f"of {cap:,g} kW cap"
    shown = [gauge("Grid", kw("grid_kwh"), cap, caption)]
    if view.demand_rate_eur_per_kw > 0:
        rate = f"kW at {float(view.demand_rate_eur_per_kw):,.2f} {station.currency}/kW"
        shown.append(gauge("Peak", float(view.peak_kw), cap, rate))
    if station.has_load:
        shown.append(gauge("Building", kw("load_kwh"), cap, "kW"))
    if station.pv_kw:
        shown.append(gauge("Solar used", kw("solar_kwh"), solar_scale_kw(view), "kW"))
    if station.export_eur_per_kwh is not None:
        shown.append(gauge("Export", kw("export_kwh"), cap, "kW"))
    if station.has_v2g:
        reserve = f"kW, {view.reserve_kwh.sum():,.0f} kWh in reserve"
        shown.append(gauge("From cars", kw("returned_kwh"), cap, reserve))
    if station.has_battery:
        power, size = kw("battery_kwh"), station.battery_kwh
        way = "kW" if power == 0 else "kW in" if power > 0 else "kW out"
        shown.append(gauge("Battery", power, station.battery_kw, way))
        shown.append(gauge("Stored", float(view.battery_kwh), size, f"of {size:,g} kWh"))
    return shown


def lines(view: View, flows: Mapping[str, float]) -> list[Gauge]:
    """The last step's current in each line of the network, where `flows` has it.

    Of a large network, only the `MAX_LINES` that are nearest to their limits are given.
    """
    if view.station.network is None:
        return []
    limits = view.station.network.limits
    shown = [
        Gauge(name, min(flows[name] / amps, 1.0), f"{flows[name]:,.0f} of {amps:,.0f} A")
        for name, amps in zip(limits.names, limits.amps.tolist(), strict=True)
        if name in flows
    ]
    fullest = sorted(shown, key=lambda each: -each.share)[:MAX_LINES]
    return [each for each in shown if each in fullest]
