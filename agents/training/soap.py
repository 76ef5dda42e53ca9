"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each matrix's gradients.

On matrices this small a step costs next to nothing beside a rollout.
"""

from collections.abc import Mapping

import torch
from torch import Tensor

_MOMENTUM, _MEMORY, _REFRESH_STEPS = 0.9, 0.99, 16


class Soap:
    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        self._weights = weights
        self.state = {name: _blank(*matrix.shape) for name, matrix in weights.items()}
        """All that it remembers."""

    @torch.no_grad()
    def step(self, rate: float, decay: float, max_norm: float) -> None:
        """Move the weights against their gradients, and clear those."""
        torch.nn.utils.clip_grad_norm_(self._weights.values(), max_norm)
        for name, matrix in self._weights.items():
            if (gradient := matrix.grad) is not None:
                matrix.mul_(1 - rate * decay).sub_(
                    _direction(gradient, self.state[name]), alpha=rate
                )
                matrix.grad = None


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
