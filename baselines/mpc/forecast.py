"""MPC on forecasts that are corrected by the errors seen so far."""

from ev_gym._util.arrays import Floats
from ev_gym.baselines.forecasting.correction import ForecastCorrection
from ev_gym.baselines.mpc.robust import RobustMPC
from ev_gym.baselines.policy import State
from ev_gym.observation import View

TAKES = (
    "arrivals delay_eur overbook * discount expected_peak_kw peak_sharing past_peak stated_share"
)


class ForecastMPC(RobustMPC, takes=f"budget solver {TAKES}"):
    """`RobustMPC` that corrects the price and solar forecasts by the errors that it has seen.

    It plans anew in every step.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `budget`, `solver`, `arrivals`, `delay_eur` and `overbook`, and by keyword
            `discount`, `expected_peak_kw`, `peak_sharing`, `past_peak`, `stated_share` and
            `tuned_for`, as for `RobustMPC`. The tuned values are its own.
    """

    _tuned_as = "forecast-mpc"
    _correction = ForecastCorrection()

    def blank(self, size: int) -> State:
        """Adds the forecast correction's memory."""
        return (*super().blank(size), *self._correction.blank(size))

    def _forecasts(self, view: View, state: State) -> tuple[Floats, Floats]:
        return self._correction.update(view, state)


class TunedForecastMPC(ForecastMPC):
    """`ForecastMPC` whose defaults use all its settings, and were chosen on `train` and `val`."""

    _tuned_as = "forecast-mpc-tuned"
    _merges_steps = True
