"""A run's learning curve as TensorBoard's events."""

import importlib.util
import os
from pathlib import Path
from typing import TYPE_CHECKING

from ev_gym.agents.training.run import Run
from ev_gym.errors import EVGymError

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


class TensorBoardLog:
    """Is called with a run as it advances, and writes each new checkpoint's figures.

    Args:
        folder: Gets a folder with the name of the run's, so that runs can be compared.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if importlib.util.find_spec("tensorboard") is None:
            raise EVGymError(
                "--tensorboard needs the tensorboard extra: pip install 'ev-gym[tensorboard]'."
            )
        self._folder, self._written = Path(folder), 0
        self._writer: SummaryWriter | None = None

    def __call__(self, run: Run) -> None:
        from torch.utils.tensorboard import SummaryWriter

        if self._writer is None:  # a resumed run writes its whole curve, in place of the old one
            folder = self._folder / run.folder.resolve().name
            self._writer = SummaryWriter(str(folder), purge_step=0)
        for point in run.record.curve[self._written :]:
            if point["val_score"] is not None:
                self._writer.add_scalar("val/score", point["val_score"], point["step"])
            self._writer.add_scalar("time/cpu_seconds", point["cpu_seconds"], point["step"])
            self._writer.flush()
        self._written = len(run.record.curve)

    def close(self) -> None:
        """Finish the file of events."""
        if self._writer is not None:
            self._writer.close()
