"""What the paper states: its periods and settings, and the results to set ours beside."""

from dataclasses import dataclass
from datetime import date

from ev_gym.splits import Period


@dataclass(frozen=True)
class PaperSite:
    """One of the paper's two stations."""

    name: str
    period: Period
    """The whole months that the paper's monthly comparison covers."""
    profile_days: Period
    mean_saving_percent: float


SITES = {
    "caltech": PaperSite(
        name="Caltech",
        period=(date(2018, 4, 1), date(2019, 10, 31)),
        profile_days=(date(2018, 9, 6), date(2018, 9, 8)),
        mean_saving_percent=12.0,
    ),
    "jpl": PaperSite(
        name="JPL",
        period=(date(2018, 9, 1), date(2019, 12, 31)),
        profile_days=(date(2019, 5, 1), date(2019, 5, 2)),
        mean_saving_percent=12.7,
    ),
}

WEEK_SESSIONS = 215
BUDGET_TABLE_EUR = {0: (550.25, 685.50), 15: (561.50, 610.75), 30: (575.80, 589.10)}
"""Table 2: for each Γ, the nominal and the worst-case cost."""

BOUND_PERCENT = 25.0
"""The paper gives no price bound. The first row of its Table 2 suggests this share of the price."""

SOLVE_SECONDS = {10: 0.52, 25: 1.85, 50: 4.73}
"""Table 3: for each number of cars, the mean time of Gurobi on a laptop."""
