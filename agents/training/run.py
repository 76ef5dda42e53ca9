"""One training run: its budget, its learning curve, its best weights and its checkpoint."""

import json
import math
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ev_gym._legacy.weights import RENAMED_SETTINGS
from ev_gym._util.arrays import Array
from ev_gym._util.checks import check_count
from ev_gym._util.files import atomic_path
from ev_gym.agents import archive, storage
from ev_gym.baselines.policy import Policy
from ev_gym.errors import DataError, OptionError

FORMAT, VERSION = "ev-gym-checkpoint", 1
MAX_STEPS, MAX_SEED = 10**12, 2**32 - 1
_PACKAGES = ("gymnasium", "numpy", "stable-baselines3", "torch")


class Run:
    """What `BaseLearner.fit` is handed.

    The folder gets `best.npz` and `best.json`, the weights that scored best on `val`, and
    `checkpoint.npz`, from which the same run goes on after an interruption of any kind.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        agent: str,
        env_id: str,
        seed: int,
        steps: int,
        score: Callable[[Policy], float],
        progress: Callable[["Run"], None] = lambda run: None,
        env_options: Mapping[str, Any] | None = None,
    ) -> None:
        check_count("seed", seed, MAX_SEED, low=0)
        check_count("steps", steps, MAX_STEPS)
        self.folder = Path(folder)
        self.best_path = self.folder / "best.npz"
        self.checkpoint_path = self.folder / "checkpoint.npz"
        self.seed = seed
        self.steps = steps
        """The budget. A run stops by steps, so that its result does not depend on the machine."""
        self.step = 0
        """The steps taken so far, those before an interruption included."""
        self.resumed_at = 0
        self.score = score
        """A policy's score on `val`."""
        self.record = storage.Record(
            agent=agent, env_id=env_id, seed=seed, env_options=_as_json(env_options or {})
        )
        self._progress = progress
        self._best: dict[str, Array] = {}
        self._cpu_zero = time.process_time()

    @property
    def finished(self) -> bool:
        """Whether the budget of steps is spent."""
        return self.step >= self.steps

    @property
    def cpu_seconds(self) -> float:
        """The CPU time so far, that before an interruption included."""
        return time.process_time() - self._cpu_zero

    def begin(self, settings: Any, features: Iterable[str]) -> Any:
        """Record the settings and the station's features, and return the last checkpoint's state.

        That is `None` for a new run.
        """
        self.record = replace(
            self.record,
            settings=_as_json(asdict(settings)),
            versions=storage.versions(_PACKAGES),
            features=sorted(features),
        )
        state = self._resume() if self.checkpoint_path.exists() else None
        self._progress(self)
        return state

    def advance(self, steps: int) -> None:
        """Count `steps` more steps."""
        self.step += steps
        self._progress(self)

    def checkpoint(self, score: float, arrays: Mapping[str, Array], state: Any) -> None:
        """Keep a policy's `arrays` if its `score` on `val` is the best so far, and save `state`.

        `state` is all that training needs to go on: dicts, lists and tuples of arrays, tensors
        and plain values, such as torch's `state_dict()`s and numpy's `bit_generator.state`.
        """
        record, seconds = self.record, round(self.cpu_seconds, 1)
        known = float(score) if math.isfinite(score) else None
        if known is not None and (record.val_score is None or known > record.val_score):
            self._best = {name: np.array(array) for name, array in arrays.items()}
            record = replace(record, best_step=self.step, val_score=known)
        point = {"step": self.step, "cpu_seconds": seconds, "val_score": known}
        curve = [*record.curve, point]
        self.record = replace(record, steps=self.step, cpu_seconds=seconds, curve=curve)
        self._save(state)
        self._publish()
        self._progress(self)

    def _save(self, state: Any) -> None:
        """One file holds everything, so that no interruption leaves parts that disagree."""
        arrays: dict[str, Array] = {}
        content = {
            "format": FORMAT,
            "version": VERSION,
            "budget": self.steps,
            "record": self.record.as_json(),
            "best": archive.flatten(self._best, arrays),
            "state": archive.flatten(state, arrays),
        }
        arrays["json"] = np.frombuffer(json.dumps(content).encode(), np.uint8)
        with atomic_path(self.checkpoint_path) as partial:
            partial.write_bytes(archive.to_bytes(arrays, compress=False))

    def _publish(self) -> None:
        if self._best:
            storage.save(self.best_path, storage.Weights(self._best, self.record))

    def keep_budget(self) -> None:
        """Take the budget of the run in the folder, if any: a default may have changed since."""
        if self.checkpoint_path.exists():
            self.steps = self._read()[1]

    def stored_record(self) -> storage.Record | None:
        """The record of the run in the folder, if there is one."""
        return self._read()[0] if self.checkpoint_path.exists() else None

    def _read(self) -> tuple[storage.Record, int, dict[str, Array], Any]:
        path = self.checkpoint_path
        try:
            arrays = archive.from_bytes(storage.read_bytes(path, archive.MAX_BYTES))
            content = json.loads(arrays["json"].tobytes())
            storage.check_format(path, content, FORMAT, VERSION)
            record, budget = storage.Record(**content["record"]), content["budget"]
            best, state = (archive.unflatten(content[key], arrays) for key in ("best", "state"))
        except DataError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(f"{path} is damaged ({error}): delete it to start again.") from None
        return record, budget, best, state

    def _resume(self) -> Any:
        record, budget, best, state = self._read()
        settings = {RENAMED_SETTINGS.get(name, name): v for name, v in record.settings.items()}
        record = replace(record, settings=settings, features=self.record.features)
        names = ("agent", "env_id", "seed", "env_options")
        theirs, ours = (
            {name: getattr(each, name) for name in names} | {"steps": steps} | each.settings
            for each, steps in ((record, budget), (self.record, self.steps))
        )
        for name in theirs:  # a setting that came later does not stop an earlier run
            if theirs.get(name) != ours.get(name):
                raise OptionError(
                    f"{self.folder} holds a run with {name} {theirs.get(name)!r}, not "
                    f"{ours.get(name)!r}: choose another folder with --out, or delete this one."
                )
        self.record, self._best = record, best
        self.step = self.resumed_at = record.steps
        self._cpu_zero -= record.cpu_seconds
        self._publish()
        return state


def _as_json(value: Mapping[str, Any]) -> dict[str, Any]:
    """The value as it will be read back from a file."""
    return dict(json.loads(json.dumps(dict(value), default=str)))
