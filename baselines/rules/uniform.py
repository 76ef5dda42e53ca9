"""Random actions: the floor that any policy should clear."""

from typing import Any

import numpy as np

from ev_gym._util.arrays import Floats32
from ev_gym._util.checks import check_count
from ev_gym.baselines.contract import BLIND
from ev_gym.baselines.policy import Policy, State
from ev_gym.observation import View


class Random(Policy):
    """Uniform actions, drawn from the seed and the observation's clock and price.

    A day therefore gets the same actions alone as in any batch.

    Args:
        env: The environment, from which only the station's constants are read.
        seed: The same seed gives the same actions.
    """

    contract = BLIND

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        check_count("seed", seed, 2**63, low=0)
        self.seed = seed

    def decide(self, view: View, state: State) -> Floats32:
        prices = np.rint(view.price_eur_per_kwh * 1e5).astype(np.int64) % 2**32
        moments = zip(view.minute_of_week.tolist(), prices.tolist(), strict=True)
        streams = (np.random.default_rng([self.seed, *moment]) for moment in moments)
        return np.array([each.uniform(-1, 1, self.station.actions) for each in streams], np.float32)
