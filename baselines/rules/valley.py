"""A greedy schedule on the corrected forecasts: the strongest rule that we have."""

import numpy as np

from ev_gym._util.arrays import Floats, Floats32, Ints
from ev_gym.actions import most_kw
from ev_gym.baselines.forecasting import arrivals as profile
from ev_gym.baselines.forecasting.correction import ForecastCorrection
from ev_gym.baselines.policy import State
from ev_gym.baselines.rules.booking import fill_valleys
from ev_gym.baselines.rules.capped import CappedLLF
from ev_gym.baselines.rules.priority import serve
from ev_gym.control import history
from ev_gym.control.arrivals import busyness, count_arrivals, still_to_come
from ev_gym.control.deadlines import Stays, stays_of
from ev_gym.control.lines import per_kw_of
from ev_gym.control.periods import by_period, caps_kw, periods
from ev_gym.observation import FORECAST_HOURS, View

_TIE_EUR = 1e-7  # for each hour of waiting, so that float32 noise does not order equal prices


class ValleyFilling(
    CappedLLF,
    takes="overbook start_kw reserve patience_hours delay_eur caution"
    " arrivals early_hours sun room * past_peak stated_share",
):
    """Books the sun and the hours that look cheaper than now, and charges now what is left.

    The cheapest hour is booked first, by least laxity, within the cap and the lines. Under a
    demand charge it also keeps `CappedLLF`'s limit. The cars that usually still arrive book too.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `overbook`, `delay_eur`, `caution`, `arrivals`, `early_hours`, `sun` and `room`,
            and under a demand charge `start_kw`, `reserve` and `patience_hours`, and with history
            `past_peak` and `stated_share`, as in `RuleSettings`. The defaults, and `tuned_for`,
            are as for `CappedLLF`.
    """

    contract = CappedLLF.contract.modelling("price_minutes", "export")
    _tuned_as = "valley-filling"
    _correction = ForecastCorrection()

    def blank(self, size: int) -> State:
        """What it remembers of today's arrivals, and the forecast correction's memory."""
        return (history.blank(self.station, size), *self._correction.blank(size))

    def decide(self, view: View, state: State) -> Floats32:
        station, (edges, hour) = self.station, periods(view)
        price, sun = self._correction.update(view, state[1:])
        view = history.with_habits(view, state[0], self.stated_share)
        cars = present = stays_of(view, self.early_hours)
        if self.arrivals and station.history:
            today = history.busy_today(view, state[0])
            cars = cars.joined(history.expected_cars(view, self.arrivals, today))
        elif self.arrivals:
            cars = cars.joined(self._expected_cars(view, state[0][:, 0]))

        net_load = by_period(
            view.load_kw - view.solar_kw, view.load_forecast_kw - self.sun * sun, hour
        )
        caps = caps_kw(view, hour)
        limit, grid_kw = None, view.cap_kw[:, None] if caps is None else caps
        if station.demand_eur_per_kw > 0:
            # Another site's usual arrivals can be far off, and a peak cannot be taken back.
            counted = cars if self._choice.at_home else present
            limit = self._limit_kw(view, counted, edges, net_load, caps)
            limit[view.demand_rate_eur_per_kw == 0] = np.inf
            grid_kw = np.minimum(grid_kw, limit[:, None])
        supply = np.hstack([-net_load, self.room * (grid_kw - net_load.clip(0))]).clip(0)
        delay = history.delay_eur(view, self.delay_eur)[:, None]
        order = cheapest_first(view, price, (edges, hour), delay, self.caution)
        return book_and_serve(view, cars, edges, supply, order, limit)

    def _expected_cars(self, view: View, came: Floats) -> Stays:
        """Today's usual groups that arrive after this step, scaled by how busy the day has been."""
        station, now, weekend = self.station, view.hour_of_day, view.day_of_week >= 5
        count_arrivals(view, came)
        usual = profile.usual_cars_by(station.site, weekend, now + station.step_hours)
        hour, count, stay, need = profile.usual_by_kind(station.site)[:, weekend.astype(int)]
        left, arrival, departure = still_to_come(hour, stay, now[:, None], station.step_hours)
        share = left * (self.arrivals * busyness(came, usual))[:, None]
        kw, circuit = share * count * station.charger_kw, np.zeros(share.shape, np.int64)
        departure = np.minimum(departure, FORECAST_HOURS)
        return Stays(share * need / station.efficiency, kw, arrival, departure, circuit)


def cheapest_first(
    view: View,
    price: Floats,
    times: tuple[Floats, Ints],
    delay_eur: Floats | float,
    caution: float = 0.0,
) -> Ints:
    """The order of the offers, which are each period's sun and then each period's grid.

    `price` is the hourly forecast to go by, and `times` are the view's `periods`.
    """
    now, (edges, hour) = view.price_eur_per_kwh, times
    margin = price - view.price_forecast_eur_per_kwh + caution * view.price_bound_eur_per_kwh
    grid = np.column_stack([now, now, view.interval_price_forecast_eur_per_kwh])
    grid += by_period(0 * now, margin, hour)
    sun = np.minimum(grid, view.station.export_eur_per_kwh or 0.0)
    waiting = (delay_eur + _TIE_EUR) * edges[:, :-1]
    return np.argsort(np.hstack([sun + waiting, grid + waiting]), -1, kind="stable")


def book_and_serve(
    view: View, cars: Stays, edges: Floats, supply: Floats, order: Ints, limit_kw: Floats | None
) -> Floats32:
    """The action that charges what `fill_valleys` leaves for now, under a limit on the draw."""
    station = view.station
    kwh, laxity = fill_valleys(cars, edges, supply, order, per_kw_of(station))
    wanted = np.minimum(kwh[:, : station.slots] / station.step_hours, most_kw(view))
    return serve(view, wanted, laxity[:, : station.slots], limit_kw)
