"""`ev-gym dataset`."""

import contextlib
import sys
from dataclasses import asdict
from typing import Annotated, Any

import typer

from ev_gym.experiments.cli.data_options import with_data_options
from ev_gym.experiments.cli.flags import DEFAULT_ENV, Env, Options, flag, split_flag
from ev_gym.experiments.cli.output import JsonFlag, print_json, progress_bar
from ev_gym.experiments.tables import number


@with_data_options
def dataset(
    name: Annotated[str, typer.Argument(help="Minari's name for it, such as ev-gym/mpc-v0.")],
    data: dict[str, Any],
    policy: Annotated[str, flag("Any policy of ev-gym evaluate.", metavar="NAME")] = "robust-mpc",
    env: Env = DEFAULT_ENV,
    split: Annotated[str | None, split_flag("By default train, or all your sessions.")] = None,
    view: Annotated[str, flag("plain, aggregate or cars.", metavar="NAME")] = "plain",
    continuous: Annotated[
        bool, flag("On the car view, an action is a number, and not one of five.", "--continuous")
    ] = False,
    noise: Annotated[float, flag("The standard deviation of noise on actions of -1 to 1.")] = 0.0,
    passes: Annotated[int, flag("How often each day is played, with new noise.")] = 1,
    seed: Annotated[int, flag("Fixes the noise, and the prices of price_model=sampled.")] = 0,
    option: Options = None,
    overwrite: Annotated[bool, flag("Replace a dataset of this name.", "--overwrite")] = False,
    allow_reporting_days: Annotated[
        bool, flag("Allow days of test, covid and summer2021.", "--allow-reporting-days")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Record a policy as a Minari dataset for offline RL, under MINARI_DATASETS_PATH."""
    from ev_gym.experiments.offline.dataset import write_dataset
    from ev_gym.experiments.policies.loading import read_options

    options = read_options(option or (), ["split", "seed", "env_id", *data]) | data
    with contextlib.redirect_stdout(sys.stderr), progress_bar(shares=True) as bar:
        task = bar.add_task(name, total=1)
        written = write_dataset(
            name,
            policy,
            env,
            split,
            view=view,
            continuous=continuous,
            noise=noise,
            passes=passes,
            seed=seed,
            overwrite=overwrite,
            allow_reporting_days=allow_reporting_days,
            progress=lambda share: bar.update(task, completed=share),
            **options,
        )
    if as_json:
        print_json(asdict(written))
    else:
        print(
            f"Wrote {written.episodes:,} episodes of {written.steps:,} steps to {written.path}.\n"
            f"The recorded behaviour scores {number(written.score, 1)}, through the {view} view "
            f"and with noise {noise:g}.\nIn Python: minari.load_dataset({name!r})"
        )
