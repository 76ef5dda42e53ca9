"""Checks of a user's settings, each of which raises one line that names the setting."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ev_gym._util.arrays import Floats32
from ev_gym.errors import OptionError


def check_number(
    name: str, value: object, low: float = 0.0, high: float = 1e9, *, above: bool = False
) -> None:
    """Refuse all but a number from `low` (or, with `above`, over it) to `high`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (low < number <= high or (number == low and not above)):
        span = f"above {low:g} and at most" if above else f"from {low:g} to"
        raise OptionError(f"{name} must be a number {span} {high:g}, not {value!r}.")


def check_count(name: str, value: object, high: int, low: int = 1) -> None:
    """Refuse all but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise OptionError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse all but one of `choices`."""
    if not (value is None or np.isscalar(value)) or value not in choices:
        raise OptionError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def as_actions(actions: ArrayLike, shape: tuple[int, ...]) -> Floats32:
    """Actions as the kernel takes them. The caller's array is never written to."""
    try:
        array = np.asarray(actions)
        if array.dtype.kind not in "fiub":
            raise TypeError
    except (TypeError, ValueError):
        raise OptionError(f"An action must be an array of numbers of shape {shape}.") from None
    if array.shape != shape:
        raise OptionError(f"The action has shape {array.shape}: give one of shape {shape}.")
    if array.dtype == np.float32 and array.flags.carray:
        return array
    with np.errstate(over="ignore"):
        return np.array(array, np.float32, order="C")
