"""The simplest rule that looks at prices."""

import numpy as np

from ev_gym._util.arrays import Floats32
from ev_gym.actions import allocate_within_limits, most_kw, supply_kw, to_action
from ev_gym.baselines.policy import State
from ev_gym.baselines.rules.priority import LLF
from ev_gym.observation import FORECAST_HOURS, View


class CheapestHours(LLF, takes="overbook delay_eur caution"):
    """Each car takes now what will not fit into the hours of its stay that look cheaper.

    It counts on an equal share of the cap in those hours. Spare sun goes by least laxity.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `overbook`, `delay_eur` and `caution`, as in `RuleSettings`.
    """

    def decide(self, view: View, state: State) -> Floats32:
        station, most, key = self.station, most_kw(view), self.key(view)
        begins = np.arange(1, FORECAST_HOURS + 1) - view.hour_of_day[:, None] % 1
        plugged = np.clip(view.hours_to_departure[:, :, None] - begins[:, None, :], 0, 1)
        margin = self.caution * view.price_bound_eur_per_kwh
        margin += self.delay_eur * begins
        cheaper = view.price_forecast_eur_per_kwh + margin < view.price_eur_per_kwh[:, None]
        rivals = np.maximum(((plugged > 0) & (most > 0)[:, :, None]).sum(1), 1)
        share_kw = view.headroom_forecast_kw / rivals
        later_kw = np.minimum(view.charger_kw[:, :, None], share_kw[:, None])
        later_kwh = (plugged * later_kw * cheaper[:, None]).sum(-1)
        now_kw = (view.need_kwh / station.efficiency - later_kwh) / station.step_hours
        kw = allocate_within_limits(view, np.clip(now_kw, 0, most), key, supply_kw(view))
        kw += allocate_within_limits(view, most - kw, key, view.spare_solar_kw - kw.sum(-1), kw)
        return to_action(view, kw, key=key)
