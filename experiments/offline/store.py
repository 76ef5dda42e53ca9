"""Writes a Minari dataset, whole or not at all."""

import importlib.util
import re
import shutil
import uuid
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ev_gym.errors import DataWarning, EVGymError, OptionError
from ev_gym.experiments.offline.views import Episode, PlainRecorder

_ID = re.compile(r"([\w-]{2,100}/)*[\w-]{1,100}-v\d{1,9}", re.ASCII)


class DatasetFolder:
    """A dataset's place under Minari's root. As a context, it leaves no half-written files.

    Args:
        dataset_id: Minari's name for it.
        overwrite: Whether a dataset of that name may be replaced, once the new one is whole.

    Attributes:
        path: Where the dataset will lie.
    """

    def __init__(self, dataset_id: str, *, overwrite: bool) -> None:
        if importlib.util.find_spec("minari") is None:
            raise EVGymError("Datasets need the offline extra: pip install 'ev-gym[offline]'.")
        from minari.storage import get_dataset_path

        if not _ID.fullmatch(dataset_id):
            raise OptionError(
                f"{dataset_id!r} is not a name that Minari takes: write it as NAME-v0 or "
                "NAMESPACE/NAME-v0, in letters, digits and dashes."
            )
        self._id, self._overwrite = dataset_id, overwrite
        self.path = Path(get_dataset_path(dataset_id))
        self._partial = Path(get_dataset_path(f".partial-{uuid.uuid4().hex[:12]}"))  # not listed
        self._check_free()

    def _check_free(self) -> None:
        if not self.path.exists():
            return
        if not (self.path / "data" / "metadata.json").is_file():
            raise OptionError(f"{self.path} exists, and is no dataset: choose another name.")
        if not self._overwrite:
            raise OptionError(
                f"The dataset {self._id} exists in {self.path}: choose another name or version, "
                "or replace it with --overwrite."
            )

    def __enter__(self) -> Self:
        (self._partial / "new").mkdir(parents=True)
        return self

    def __exit__(self, *_: object) -> None:
        if (old := self._partial / "old").exists() and not self.path.exists():
            old.rename(self.path)
        shutil.rmtree(self._partial)

    def write(self, recorder: PlainRecorder, episodes: Iterable[Episode]) -> tuple[int, int]:
        """Store the episodes out of sight, and return how many episodes and steps they are."""
        from minari.dataset.minari_storage import MinariStorage

        self._station_spec = _as_json(recorder.station_spec)
        spec = recorder.spec if self._station_spec else None
        self._storage = MinariStorage.new(self._partial / "new" / "data", *recorder.spaces, spec)
        self._storage.update_episodes(map(_buffer, episodes))
        return self._storage.total_episodes, self._storage.total_steps

    def publish(self, metadata: dict[str, Any]) -> None:
        """Describe what was written, and give it its name."""
        import minari
        from minari.namespace import create_namespace, list_local_namespaces

        own = {"dataset_id": self._id, "minari_version": minari.__version__}
        if self._station_spec:
            own["eval_env_spec"] = self._station_spec
        self._storage.update_metadata(metadata | own)
        namespace = self._id.rpartition("/")[0]
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
        self._check_free()
        if self.path.exists():
            self.path.rename(self._partial / "old")
        (self._partial / "new").rename(self.path)


def _as_json(spec: EnvSpec) -> str | None:
    try:
        return spec.to_json()
    except (TypeError, ValueError):
        warnings.warn(
            "Some options are tables or objects, which the dataset cannot store, so Minari's "
            "recover_environment() will not work: give paths of files, or make it yourself.",
            DataWarning,
            stacklevel=4,
        )
        return None


def _buffer(episode: Episode) -> Any:
    from minari.data_collector import EpisodeBuffer

    last = np.arange(len(episode.rewards)) == len(episode.rewards) - 1
    return EpisodeBuffer(**episode._asdict(), terminations=last, truncations=np.zeros_like(last))
