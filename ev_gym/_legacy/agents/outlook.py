"""The released name of the forecast correction."""

from ev_gym.baselines.forecasting.correction import ForecastCorrection as Outlook

__all__ = ["Outlook"]
