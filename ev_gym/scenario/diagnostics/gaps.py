"""Days without sessions that history takes for a gap in the records."""

from collections.abc import Iterator

import numpy as np

from ev_gym.observation import PAST_DAYS
from ev_gym.scenario.diagnostics.case import Case
from ev_gym.scenario.history import GAP_DAYS
from ev_gym.scenario.timeline import each_day


def unrecorded(case: Case) -> Iterator[str]:
    """The gaps between the first and the last session that some day of the split looks back on."""
    if not case.station.history:
        return
    arrival = case.sources.sessions["arrival"].dt.tz_convert(case.sources.zone)
    busy = np.unique(arrival.dt.tz_localize(None).to_numpy("datetime64[D]"))
    played = each_day(case.sources.periods)
    gaps = [
        (busy[k] + 1, busy[k + 1] - 1)
        for k in np.flatnonzero(np.diff(busy).astype(np.int64) > GAP_DAYS)
        if ((played > busy[k] + GAP_DAYS) & (played < busy[k + 1] + PAST_DAYS)).any()
    ]
    if gaps:
        others = f", and in {len(gaps) - 1:,} more such periods" * (len(gaps) > 1)
        yield (
            f"No car arrives from {gaps[0][0]} to {gaps[0][1]}{others}. History marks {GAP_DAYS} "
            "or more such days in a row as unrecorded, but a split plays them as days without "
            "cars: if records are missing, add them or leave these days out of the splits."
        )
