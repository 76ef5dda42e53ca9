"""A learner of plain matrices. Its optimiser is SOAP (Vyas et al., 2024).

That is Adam in the eigenbasis of each matrix's gradients. On matrices this small a step costs next
to nothing beside a rollout.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ev_gym.agents.training.loop import BaseLearner, SoapSettings
from ev_gym.station import Station

_MOMENTUM, _MEMORY, _REFRESH_STEPS = 0.9, 0.99, 16


class SoapLearner(BaseLearner):
    """Holds the `weights`, their optimiser and the `random` stream, and saves all three."""

    settings: SoapSettings

    def __init__(self, station: Station, seed: int, settings: SoapSettings) -> None:
        self.station, self.settings, self.random = station, settings, np.random.default_rng(seed)
        self.weights: dict[str, Tensor] = {}
        self._moments: dict[str, dict[str, Tensor]] = {}

    def add_matrix(
        self, name: str, rows: int, columns: int, gain: float, *, bias: bool = False
    ) -> Tensor:
        """Draw new weights with the spread `gain` ÷ √`rows`. A bias is one more row."""
        matrix = self.random.normal(0, gain / math.sqrt(rows), (rows + bias, columns))
        self.weights[name] = torch.tensor(matrix, dtype=torch.float32)
        self._moments[name] = _blank(*matrix.shape)
        return self.weights[name]

    @torch.no_grad()
    def descend(self, rate: float) -> None:
        """Move the weights against their gradients, and clear those."""
        torch.nn.utils.clip_grad_norm_(self.weights.values(), self.settings.max_gradient_norm)
        for name, matrix in self.weights.items():
            if matrix.grad is not None:
                direction = _direction(matrix.grad, self._moments[name])
                matrix.mul_(1 - rate * self.settings.weight_decay).sub_(direction, alpha=rate)
                matrix.grad = None

    def state(self) -> dict[str, Any]:
        random = self.random.bit_generator.state
        return {"weights": self.weights, "optimiser": self._moments, "random": random}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name, matrix in self.weights.items():
            matrix.detach().copy_(saved["weights"][name])
        self._moments, self.random.bit_generator.state = saved["optimiser"], saved["random"]


def _blank(rows: int, columns: int) -> dict[str, Tensor]:
    return {
        "steps": torch.zeros((), dtype=torch.int64),
        "mean": torch.zeros(rows, columns),
        "variance": torch.zeros(rows, columns),
        "left": torch.zeros(rows, rows),
        "right": torch.zeros(columns, columns),
        "left_basis": torch.eye(rows),
        "right_basis": torch.eye(columns),
    }


def _direction(gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
    steps = int(state["steps"].add_(1))
    left, right = state["left_basis"], state["right_basis"]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["variance"].lerp_((left.T @ gradient @ right).square(), 1 - _MEMORY)
    mean = left.T @ state["mean"] @ right / (1 - _MOMENTUM**steps)
    spread = (state["variance"] / (1 - _MEMORY**steps)).sqrt()
    direction = left @ (mean / (spread + 1e-3 * spread.mean() + 1e-12)).clip(-1, 1) @ right.T

    state["left"].lerp_(gradient @ gradient.T, 1 - _MEMORY)
    state["right"].lerp_(gradient.T @ gradient, 1 - _MEMORY)
    if steps % _REFRESH_STEPS == 1:
        new_left, new_right = (
            torch.linalg.eigh(state[side].double())[1].float().contiguous()
            for side in ("left", "right")
        )
        turned = (new_left.T @ left).square() @ state["variance"] @ (right.T @ new_right).square()
        state.update(variance=turned, left_basis=new_left, right_basis=new_right)
    return direction
