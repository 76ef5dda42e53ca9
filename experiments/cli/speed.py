"""`ev-gym speed`: the speed targets, as ratios within one run."""

import dataclasses
import enum
from typing import Annotated

import typer

from ev_gym._util.checks import check_number
from ev_gym.experiments.cli.output import JsonFlag, console, print_json
from ev_gym.experiments.tables import text_table


class Topic(enum.StrEnum):
    STEPS = "steps"
    PPO = "ppo"
    SCORE = "score"
    SOLVER = "solver"
    GROWTH = "growth"
    START = "start"


def speed(
    only: Annotated[list[Topic] | None, typer.Option(help="Just this part. Repeatable.")] = None,
    seconds: Annotated[float, typer.Option(help="About how long to time each thing.")] = 2.0,
    ev2gym: Annotated[
        bool, typer.Option("--ev2gym", help="Also install EV2Gym apart, and time it.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Time the environments and the solver against CartPole and Clarabel. Use an idle machine."""
    check_number("--seconds", seconds, high=600, above=True)
    from ev_gym.experiments.speed import learning, peer, solving, stepping

    parts = {
        Topic.STEPS: [stepping.throughput],
        Topic.SOLVER: [solving.one_solve, solving.whole_day, solving.harder_stations],
        Topic.GROWTH: [stepping.growth],
        Topic.START: [stepping.start_up],
        Topic.PPO: [learning.training_share],
        Topic.SCORE: [learning.time_to_score],
    }
    measures = [each for part in parts if part in (only or parts) for each in parts[part]]
    metrics = []
    for measure in [peer.ev2gym] * ev2gym + measures:  # if its install fails, nothing is lost
        for metric in measure(seconds):
            console(stderr=True).print(f"Measured: {metric.name}", style="dim")
            metrics.append(metric)
    if as_json:
        print_json([dataclasses.asdict(metric) | {"met": metric.met} for metric in metrics])
        return
    rows = []
    for metric in metrics:
        target = f"≥ {metric.at_least:g}" if metric.at_least else f"≤ {metric.at_most or 0:g}"
        verdict = {True: f"{target}, met", False: f"{target}, MISSED", None: ""}[metric.met]
        digits = (metric.value < 10) + (metric.value < 100)
        value = f"{metric.value:,.{digits}f} {metric.unit}"
        rows.append((metric.name, value, verdict, metric.detail))
    console().print(text_table(("What", "Result", "Target", "Measured"), rows, left=range(4)))
