"""The settings of `ppo-car`'s training."""

from dataclasses import dataclass

from ev_gym.agents.training.loop import SoapSettings


@dataclass(frozen=True, kw_only=True)
class Settings(SoapSettings):
    """The defaults suit a station with true plans and no demand charge."""

    width: int = 64
    stations: int = 512
    decisions: int = 32_768
    """A rollout goes on until it has this many of the cars' decisions."""
    batch: int = 2048
    learning_rate: float = 3e-3
    """At the start. It falls to zero over the run."""
    gae_lambda: float = 0.7
    clip_range: float = 0.3
    entropy_weight: float = 0.02
    """At the start. It falls to zero over the run."""
    value_weight: float = 1.0
    busy_hours: float = 6.0
    """See `tolls.peak_eur`."""
    ceiling_rate: float = 0.04
    """The step of the ceiling's numbers for each pair of episodes, in units of their spread."""
    checkpoints: int = 4
