"""`ev-gym train`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ev_gym.agents import AGENTS
from ev_gym.experiments.cli.data_options import with_data_options
from ev_gym.experiments.cli.flags import DEFAULT_ENV, Env, Options, flag, split_flag
from ev_gym.experiments.cli.output import JsonFlag, print_json, progress_bar

if TYPE_CHECKING:
    from ev_gym.agents.training.run import Run


@with_data_options
def train(
    agent: Annotated[str, flag(f"One of {', '.join(AGENTS)}.", metavar="NAME")],
    data: dict[str, Any],
    env: Env = DEFAULT_ENV,
    seed: Annotated[int, flag("The same seed gives the same weights.")] = 0,
    steps: Annotated[
        int | None, flag("The budget. By default as shipped for the plain ids.")
    ] = None,
    out: Annotated[Path | None, flag("The run's folder. By default runs/AGENT_ID_seedN.")] = None,
    split: Annotated[str | None, split_flag("Learn from these days, not from train.")] = None,
    val_split: Annotated[str, split_flag("Choose the weights on these.", "--val-split")] = "val",
    option: Options = None,
    tensorboard: Annotated[
        Path | None, flag("Write the learning curve for TensorBoard here.", metavar="FOLDER")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Train an agent, and keep its best weights on val. The same command resumes a run."""
    from ev_gym.experiments import training
    from ev_gym.experiments.policies.loading import read_options
    from ev_gym.registry import resolve_id

    env = resolve_id(env)
    folder = out or Path("runs") / f"{agent}_{env.removeprefix('ev_gym:')}_seed{seed}"
    own = ("agent", "env_id", "seed", "steps", "split", "val_split", "tensorboard")
    options = read_options(option or (), [*own, *data]) | data
    if split is not None:
        options["split"] = split
    with _TrainingProgress(agent) as report:
        run = training.train(
            agent,
            env,
            folder,
            seed=seed,
            steps=steps,
            val_split=val_split,
            progress=report,
            tensorboard=tensorboard,
            **options,
        )
    record, picture = run.record, folder / "curve.png"
    if as_json:
        files = {"weights": str(run.best_path), "picture": str(picture)}
        print_json(record.as_json() | files | {"resumed_at": run.resumed_at})
    else:
        print(
            f"Best score on {val_split}: {record.val_score:.1f}, at step {record.best_step:,} of "
            f"{record.steps:,} ({record.cpu_seconds:.0f} CPU seconds).\n"
            f"Weights: {run.best_path}\nLearning curve: {picture}"
        )


class _TrainingProgress:
    """A progress bar on a terminal, and a line for each checkpoint anywhere."""

    def __init__(self, agent: str) -> None:
        self._bar = progress_bar(shares=True)
        self._console = self._bar.console
        self._task = self._bar.add_task(agent, total=None)
        self._shown: int | None = None

    def __enter__(self) -> "_TrainingProgress":
        self._bar.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._console.is_terminal:
            self._bar.stop()
        if kind is KeyboardInterrupt:
            self._console.print("Interrupted. The same command goes on from the last checkpoint.")

    def __call__(self, run: "Run") -> None:
        curve = run.record.curve
        if self._shown is None:
            self._shown = len(curve)
            self._bar.reset(self._task, total=run.steps, completed=run.step)
            if run.resumed_at:
                verb = "Already finished" if run.finished else "Resuming"
                self._console.print(f"{verb} at step {run.step:,} in {run.folder}.")
        for point in curve[self._shown :]:
            score = "none" if point["val_score"] is None else f"{point['val_score']:.1f}"
            best = "  best so far" if point["step"] == run.record.best_step else ""
            self._console.print(f"step {point['step']:>11,}  val score {score:>7}{best}")
        self._shown = len(curve)
        self._bar.update(self._task, completed=run.step)
