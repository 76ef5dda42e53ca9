"""The car view: environments in which a row is one car, and an episode is its stay.

One small network, shared by all cars, learns here with any ordinary algorithm.
`ev_gym.agents.as_policy` makes it a policy of the plain environment.
"""

from typing import TYPE_CHECKING, Any

from ev_gym.cars.inputs import INPUTS
from ev_gym.cars.interface import CarInterface
from ev_gym.cars.past import HISTORY_INPUTS
from ev_gym.cars.vector import ROWS, CarVectorEnv

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

__all__ = ["HISTORY_INPUTS", "INPUTS", "CarInterface", "make_vec", "make_vec_env"]


def make_vec(
    env_id: str, num_envs: int = ROWS, *, continuous: bool = False, **options: Any
) -> CarVectorEnv:
    """The car view as a Gymnasium vector environment, which resets in the same step.

    Args:
        env_id: One of the ids.
        num_envs: How many rows there are, at least as many as a station has slots.
        continuous: Whether a car's action is a number from -1 to 1, and not one of five.
        options: The options of `gym.make`. For training, pass `resample=True`.

    Returns:
        An environment whose observations have the numbers that `INPUTS` names. With history, those
        of `HISTORY_INPUTS` follow.

    >>> envs = make_vec("EVStation-JPL-Synthetic-v0", 256)
    >>> inputs, info = envs.reset(seed=0)
    >>> inputs.shape == (256, len(INPUTS)), envs.single_action_space
    (True, Discrete(5))
    """
    return CarVectorEnv(env_id, num_envs, continuous=continuous, **options)


def make_vec_env(
    env_id: str,
    n_envs: int = ROWS,
    seed: int | None = None,
    *,
    continuous: bool = False,
    **options: Any,
) -> "VecEnv":
    """The car view for Stable-Baselines3. It needs the `rl` extra.

    Args:
        env_id: One of the ids.
        n_envs: How many rows there are, at least as many as a station has slots.
        seed: The seed of the first reset. An algorithm's own `seed` replaces it.
        continuous: Whether a car's action is a number from -1 to 1, and not one of five.
        options: The options of `gym.make`. For training, pass `resample=True`.

    Returns:
        A `VecEnv` for PPO, for DQN, or with `continuous=True` for SAC.
    """
    from ev_gym.cars.sb3 import CarVecEnv

    envs = CarVecEnv(make_vec(env_id, n_envs, continuous=continuous, **options))
    if seed is not None:
        envs.seed(seed)
    return envs
