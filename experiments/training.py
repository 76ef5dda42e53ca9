"""Training an agent: its own code, joined to the scoring path and a folder."""

import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
from filelock import FileLock, Timeout

from ev_gym.agents import catalog
from ev_gym.agents.storage import Record
from ev_gym.agents.training.run import Run
from ev_gym.baselines.policy import station_of
from ev_gym.errors import DataError, EVGymError, OptionError
from ev_gym.experiments.plots.saving import save_figure
from ev_gym.experiments.scoring.evaluation import Bench, summarize
from ev_gym.registry import ANY, closest_id, options_of, resolve_id
from ev_gym.splits import Split
from ev_gym.task import split_periods

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


def train(
    agent: str,
    env_id: str,
    folder: str | os.PathLike[str],
    *,
    seed: int = 0,
    steps: int | None = None,
    val_split: Split = "val",
    progress: Callable[[Run], None] = lambda run: None,
    tensorboard: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Run:
    """Train on one thread, or go on with the run in `folder`.

    Args:
        agent: A name in `ev_gym.agents.AGENTS`.
        env_id: The id or the site file to train on.
        folder: Gets the best weights, the checkpoint and the learning curve.
        seed: The same seed gives the same weights.
        steps: The budget. By default that of the run in `folder`, or else the agent's own.
        val_split: The days on which the best weights are chosen.
        progress: Is called with the run as it advances.
        tensorboard: A folder for TensorBoard, which gets the learning curve under `folder`'s name.
        options: The options of `gym.make`.

    Returns:
        The finished run, with its `record` and its `best_path`.
    """
    env_id = resolve_id(env_id)
    options = _checked_splits(options_of(env_id), options, val_split)
    module = catalog.trainer(agent)
    log = None if tensorboard is None else _TensorBoardLog(Path(tensorboard))
    bench, options = _validation(env_id, val_split, options)

    def score(policy: Any) -> float:
        return summarize(bench.run(policy))["score"]

    def report(run: Run) -> None:
        if log is not None:
            log(run)
        progress(run)

    like = ANY if bench.task.generated else closest_id(bench.station)
    default = getattr(module, "STEPS_BY_ID", {}).get(like, module.DEFAULT_STEPS)
    run = Run(
        folder,
        agent=agent,
        env_id=env_id.removeprefix("ev_gym:"),
        seed=seed,
        steps=default if steps is None else steps,
        score=score,
        progress=report,
        env_options=options if val_split == "val" else options | {"val_split": val_split},
    )
    if steps is None:
        run.keep_budget()
    run.folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(run.folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise OptionError(
            f"Another run is training in {run.folder}: wait for it, or choose another --out."
        ) from None

    import torch

    threads = torch.get_num_threads()
    with lock:
        for name in ("checkpoint.npz", "best.npz", "best.json", "curve.png"):
            for left_by_a_kill in run.folder.glob(f".partial-*-{name}"):
                left_by_a_kill.unlink()
        torch.set_num_threads(1)  # the networks are small, and results then repeat exactly
        try:
            module.train(env_id, run, **options)
        finally:
            torch.set_num_threads(threads)
            if log is not None:
                log.close()
            if run.record.curve:
                draw_curve(run.record, run.folder / "curve.png")
    if run.record.val_score is None:
        raise DataError(
            f"No checkpoint has a score on {val_split}: either training diverged, or FCFS is "
            "already optimal on those days. Try another seed, or other days."
        )
    return run


def _validation(env_id: str, split: Split, options: dict[str, Any]) -> tuple[Bench, dict[str, Any]]:
    """The validation days, and training options that give both as many slots as the busier."""
    shared = {name: value for name, value in options.items() if name != "split"}
    bench = Bench(env_id, split, **shared)
    slots = station_of(gym.make(env_id, **options)).slots
    if slots > bench.station.slots:
        bench = Bench(env_id, split, **shared, slots=slots)
    if slots != bench.station.slots:
        options = options | {"slots": bench.station.slots}
    return bench, options


def _checked_splits(
    registered: dict[str, Any], options: dict[str, Any], val_split: Split
) -> dict[str, Any]:
    """The options. On a site, the days to learn from become `train`, whose episodes are short."""
    merged = registered | options
    split, named = merged.get("split"), merged.get("splits")
    if merged.get("sessions") is not None and split is None and "train" not in (named or ()):
        raise OptionError(
            "Say which of your days to learn from and to choose on: "
            "--split FIRST:LAST --val-split FIRST:LAST, or train and val under [splits] in a "
            "site file."
        )
    learnt, judged = (split_periods(each, named) for each in (split or "train", val_split))
    if learnt is None or judged is None:
        raise OptionError(
            "All the days leave none to spare: make --split and --val-split disjoint."
        )
    for first, last in learnt:
        for start, end in judged:
            if first <= end and start <= last:
                raise OptionError(
                    f"{max(first, start)} is both a training and a validation day: "
                    "make --split and --val-split disjoint."
                )
    if named is None or val_split == "train":
        return options
    own = {} if split in (None, "train") else {"train": learnt}
    if val_split not in ("val", "test") and judged[0][0] < learnt[-1][1]:
        own["val"] = judged  # so that resampling leaves its prices out
    days = {name: [f"{first}:{last}" for first, last in spans] for name, spans in own.items()}
    return options | {"split": "train", "splits": {**named, **days}} if own else options


class _TensorBoardLog:
    """Is called with a run as it advances, and writes each new checkpoint's figures.

    Args:
        folder: Gets a folder with the name of the run's, so that runs can be compared.
    """

    def __init__(self, folder: Path) -> None:
        if importlib.util.find_spec("tensorboard") is None:
            raise EVGymError(
                "--tensorboard needs the tensorboard extra: pip install 'ev-gym[tensorboard]'."
            )
        self._folder, self._written = folder, 0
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


def draw_curve(record: Record, path: Path) -> None:
    """Draw a run's learning curve into `path`. A dot marks the weights that were kept."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(5.2, 3.4), layout="constrained", dpi=100)
    axes = figure.subplots()
    steps, scores = ([point[key] for point in record.curve] for key in ("step", "val_score"))
    (line,) = axes.plot(steps, scores, label=f"seed {record.seed}")
    if record.val_score is not None:
        axes.plot(record.best_step, record.val_score, "o", color=line.get_color())
    axes.set_title(f"{record.agent} on {record.env_id}", fontsize=10, parse_math=False)
    axes.set(xlabel="steps", ylabel="score on val")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(visible=True, alpha=0.3)
    axes.legend(frameon=False)
    save_figure(figure, path)
