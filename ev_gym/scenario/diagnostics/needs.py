"""Needs that were cut to what a charger can deliver in the stay."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Floats
from ev_gym.scenario.cars import own_limits_kw
from ev_gym.scenario.diagnostics.case import Case, kwh_text, round_up
from ev_gym.scenario.estimates import implausible, stay_hours

_LEAST_KWH = 0.005
_LONGEST_HOURS = 24 * 366


def cut(case: Case) -> Iterator[str]:
    """The energy that was cut, by cause. With all the remedies together, none is."""
    station, sessions = case.station, case.sessions
    too_fast = sessions["kwh"] > station.charger_kw * stay_hours(sessions)
    if (odd := implausible(sessions) & too_fast).any():
        yield _implausible(case, sessions[odd])
        sessions = sessions[~odd]
    kwh, hours = sessions["kwh"].to_numpy(float), stay_hours(sessions).clip(max=_LONGEST_HOURS)
    own_kw = np.nan_to_num(own_limits_kw(sessions, station), nan=np.inf)
    kw = np.minimum(own_kw, station.charger_kw)

    def lost(kw: Floats, hours: Floats, efficiency: float = station.efficiency) -> Floats:
        missing = kwh - kw * efficiency * hours
        return np.where(missing > 1e-6, missing, 0)

    total = lost(kw, hours.clip(max=station.max_stay_hours or _LONGEST_HOURS))
    if total.sum() < _LEAST_KWH:
        return
    by_power, by_own = lost(kw, hours), lost(own_kw, hours)
    needed_kw = kwh / (station.efficiency * hours)
    causes = []
    if (by_stay := total - by_power).any():
        longest = math.ceil(hours[by_stay > 0].max())
        causes.append(
            f"{kwh_text(by_stay.sum())} as stays end after {station.max_stay_hours:g} hours "
            f"(pass max_stay_hours={longest})"
        )
    if (slow := lost(np.full(len(kwh), station.charger_kw), hours) > 0).any():
        amount = (by_power - by_own).sum()
        causes.append(
            f"{kwh_text(amount) if amount else 'some'} as chargers give {station.charger_kw:g} kW "
            f"(pass charger_kw={round_up(needed_kw[slow].max()):g})"
        )
    if by_own.any():
        where = "the sessions' or the network's" if station.network else "the sessions'"
        causes.append(
            f"{kwh_text(by_own.sum())} as {where} own max_kw is too low (raise it to as much as "
            f"{round_up(needed_kw[by_own > 0].max()):g} kW, or leave it out)"
        )
    metered = by_power.any() and not lost(kw, hours, 1.0).any()
    yield (
        f"The needs of {np.count_nonzero(total):,} of {len(kwh):,} sessions were cut by "
        f"{kwh_text(total.sum())}, which counts as neither needed nor unmet: {'; '.join(causes)}."
        + " If their energy was metered at the plug, pass efficiency=1."
        * bool(metered)
    )


def _implausible(case: Case, rows: pd.DataFrame) -> str:
    arrivals, hours = rows["arrival"].dt.tz_convert(case.sources.zone), stay_hours(rows)
    named = [
        f"{arrival:%Y-%m-%d %H:%M} with {kwh_text(kwh)} in {stay:.3g} hours"
        for arrival, kwh, stay in zip(arrivals, rows["kwh"], hours, strict=True)
    ]
    more = f", and {len(named) - 5:,} more" * (len(named) > 5)
    return (
        f"Implausible beside the other sessions, and cut to what {case.station.charger_kw:g} kW "
        f"can give: the arrival at {', at '.join(named[:5])}{more}. Correct or delete such rows."
    )
