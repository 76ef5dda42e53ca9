"""Whether a model was trained on what it is about to be given."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ev_gym import observation
from ev_gym.agents.replay.stages import Spaces
from ev_gym.errors import OptionError
from ev_gym.station import Station


def station_spaces(station: Station) -> Spaces:
    """A station's own spaces, with the bounds that they have on ordinary data."""
    return observation.space(station, 0, 0, 0, 0), Box(-1.0, 1.0, (station.actions,), np.float32)


def misfit(model: Any, spaces: Spaces, station: Station) -> str | None:
    """How the spaces that a model names differ from `spaces`, or None if they do not."""
    own = station_spaces(station)[0]
    for kind, given in zip(("observation", "action"), spaces, strict=True):
        trained = getattr(model, f"{kind}_space", None)
        if not isinstance(trained, gym.Space) or _same(trained, given):
            continue
        if kind == "observation" and _widened(trained, own) and _widened(given, own):
            continue
        if kind == "observation" and given.shape != own.shape and _shuffled(trained, given):
            continue
        was, now = _describe(trained), _describe(given)
        return f"has {kind}s in {was}, and here they " + (
            "have other bounds" if was == now else f"are in {now}"
        )
    return None


def _same(one: gym.Space[Any], other: gym.Space[Any]) -> bool:
    """Equality, whatever the precision of the numbers."""
    if isinstance(one, Box) and isinstance(other, Box) and one.shape == other.shape:
        return np.allclose(one.low, other.low) and np.allclose(one.high, other.high)
    return one == other


def _shuffled(one: gym.Space[Any], other: gym.Space[Any]) -> bool:
    """`VecFrameStack` lists the bounds of its frames in another order than their numbers."""
    if not (isinstance(one, Box) and isinstance(other, Box)):
        return False
    return _same(*(Box(np.sort(each.low), np.sort(each.high)) for each in (one, other)))


def _widened(space: gym.Space[Any], usual: Any) -> bool:
    """Whether this is a station's observation space, whose bounds above 1 follow its data."""
    if not isinstance(space, Box) or space.shape != usual.shape or not space.is_bounded():
        return False
    fixed, prices = usual.high <= 1, usual.low < -1
    highs = np.where(fixed, space.high >= usual.high, space.high > 1)
    lows = np.where(prices, space.low < -1, space.low == usual.low)
    flags = space.high[0] == usual.high[0]  # the slots' `present`
    return bool(flags and highs.all() and lows.all())


def _describe(space: gym.Space[Any]) -> str:
    if not isinstance(space, Box):
        return " ".join(str(space).split())[:80]
    return f"shape {space.shape} from {space.low.min():g} to {space.high.max():g}"


def check_not_normalized(model: Any, remedy: str) -> None:
    """Refuse an SB3 model that was trained on normalized observations.

    Its spaces do not show that. But SB3 keeps the last observation of its training, also in the
    `.zip`, and under `VecNormalize` a raw one too. Every view of a station has a sine beside its
    cosine, which normalizing takes off the unit circle.
    """
    own = getattr(model, "__dict__", {})
    raw, seen = own.get("_last_original_obs"), own.get("_last_obs")
    if not (isinstance(raw, np.ndarray) and isinstance(seen, np.ndarray) and raw.ndim == 2):
        return

    def on_circle(rows: Any) -> Any:
        """For each pair of neighbouring columns. A row of zeros is one without a car."""
        radius = np.hypot(rows[:, :-1], rows[:, 1:])[rows.any(1)]
        return (abs(radius - 1) < 1e-5).all(0)

    if on_circle(raw).any() and not (on_circle(raw) & on_circle(seen)).any():
        raise OptionError(f"The model was trained behind VecNormalize: {remedy}.")
