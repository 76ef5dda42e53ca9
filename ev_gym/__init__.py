"""A reinforcement-learning benchmark for EV charging. Importing it registers the ids.

>>> import gymnasium as gym
>>> import ev_gym
>>> gym.make("EVStation-JPL-Synthetic-v0").action_space
Box(-1.0, 1.0, (64,), float32)
"""

from typing import TYPE_CHECKING, Any

from ev_gym import registry as _registry
from ev_gym.registry import register_site
from ev_gym.station import Station
from ev_gym.task import Task

if TYPE_CHECKING:
    from ev_gym.multi_agent import EVStationParallelEnv

__all__ = ["Station", "Task", "__version__", "parallel_env", "register_site"]
__version__ = "0.2.0"


def parallel_env(env_id: str, **options: Any) -> "EVStationParallelEnv":
    """A station as a PettingZoo `ParallelEnv`. Needs the `multi-agent` extra.

    Args:
        env_id: One of the ids.
        options: The options of `gym.make`. `car_rewards=True` gives each slot its car's reward.

    Returns:
        An environment with an agent for each slot, which `ev_gym.multi_agent` describes.
    """
    from ev_gym.multi_agent import EVStationParallelEnv

    return EVStationParallelEnv(env_id, **options)


_registry.register()
