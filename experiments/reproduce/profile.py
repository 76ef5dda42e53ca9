"""The paper's Figure 3: grid power against price, for FCFS and the optimum."""

import warnings
from datetime import timedelta

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Array
from ev_gym.baselines import FCFS, Oracle
from ev_gym.errors import DataWarning, OptionError
from ev_gym.experiments.reproduce.inputs import PaperInputs, whole_months
from ev_gym.splits import Period

MAX_DAYS = 62


def profile(
    inputs: PaperInputs, days: Period | None = None, *, solar: bool = False
) -> pd.DataFrame:
    """A row for each hour of some days, cut from the plans for the months that hold them.

    The days are by default the paper's, or the busiest if the sessions lack those. Hours before
    the months' first day with a car, or after their last car has left, have no row.
    """
    first, last = days or _usual_days(inputs)
    if (last - first).days >= MAX_DAYS:
        raise OptionError(f"A profile shows at most {MAX_DAYS} days: choose fewer.")
    if not inputs.arrivals_in((first, last)).any():
        raise inputs.nothing_in(f"{first} to {last}", "--days")
    bench = inputs.bench(whole_months((first, last)), solar=solar)
    start = bench.scenario.days[0]
    columns: dict[str, Array] = {}
    for name, policy in {"fcfs": FCFS(bench.station), "optimal": Oracle(bench.env)}.items():
        rollout = bench.trace(policy, start)
        kwh = rollout.flows["grid_kwh"]
        columns["price_eur_per_mwh"] = 1000 * rollout.price_eur
        columns[f"{name}_kw"] = np.bincount(
            np.arange(len(kwh)) // bench.station.steps_per_hour, kwh
        )
    times = pd.date_range(str(start), periods=len(columns["fcfs_kw"]), freq="h")
    stamps = times.strftime("%Y-%m-%dT%H:%M:%SZ")
    table = pd.DataFrame({"site": inputs.site, "time_utc": stamps, "solar": solar, **columns})
    return table[(times.date >= first) & (times.date <= last)].reset_index(drop=True)


def _usual_days(inputs: PaperInputs) -> Period:
    first, last = inputs.paper.profile_days
    if inputs.arrivals_in((first, last)).any():
        return first, last
    arrivals = inputs.arrivals_in(inputs.usual_period())
    length = last - first + timedelta(1)
    sums = arrivals.set_axis(pd.DatetimeIndex(arrivals.index)).rolling(length).sum()
    last_busy = arrivals.index[int(sums.argmax())]
    busiest = last_busy - (last - first), last_busy
    warnings.warn(
        f"The sessions lack the paper's {first} to {last}, so these are {inputs.paper.name}'s "
        f"busiest days, {busiest[0]} to {busiest[1]}. Choose others with --days.",
        DataWarning,
        stacklevel=3,
    )
    return busiest
