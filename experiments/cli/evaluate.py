"""`ev-gym evaluate`: policies side by side on one split."""

import contextlib
import functools
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ev_gym.errors import OptionError
from ev_gym.experiments.cli.data_options import with_data_options
from ev_gym.experiments.cli.flags import (
    DEFAULT_ENV,
    Env,
    Options,
    flag,
    plot_flag,
    split_flag,
)
from ev_gym.experiments.cli.output import JsonFlag, console, print_json, progress_bar
from ev_gym.experiments.leaderboard.board import STATION_SCORES
from ev_gym.experiments.leaderboard.wording import EQUAL_STATIONS
from ev_gym.experiments.plots.saving import check_figure_path, save_figure
from ev_gym.experiments.tables import Columns, record_table

if TYPE_CHECKING:
    from ev_gym.experiments.scoring.evaluation import Bench

DEFAULT_POLICIES = ("fcfs", "robust-mpc", "oracle")
BEST_MPC, NEXT_BEST_MPC, GENERALIST = "scenario-mpc", "forecast-mpc", "generalist"
WITH_HISTORY = ("fcfs", BEST_MPC, GENERALIST, "oracle")
"""The default policies on a site file that has a history, and on generated stations."""
_COLUMNS: Columns = {
    "policy": ("Policy", None),
    "score": ("Score", 1),
    "objective_eur": ("Objective\n{}", 2),
    "cost_eur": ("Cost\n{}", 2),
    "unmet_kwh": ("Unmet\nkWh", 1),
    "saving_percent": ("Saving\n%", 1),
    "served_percent": ("Served\n%", 1),
    "peak_grid_kw": ("Peak\nkW", 0),
}
_MORE_COLUMNS: Columns = {
    "policy": ("Policy", None),
    "energy_eur": ("Energy\n{}", 2),
    "demand_eur": ("Demand\n{}", 2),
    "co2_kg": ("CO2\nkg", 1),
    "worst_case_cost_eur": ("Worst\n{}", 2),
    "solar_percent": ("Solar\n%", 1),
    "wrapped_return": ("Wrapped\nreturn", 2),
    "ms_per_decision": ("Time\nms", 2),
}
"""A second table, so that each fits a terminal of 80 columns. `{}` stands for the currency."""
_BILLS: Columns = {
    "day": ("From", None),
    "days": ("Days", 0),
    "peak_grid_kw": ("Peak\nkW", 1),
    **{f"{n}_eur": (f"{n.title()}\n{{}}", 2) for n in ("energy", "demand", "export", "wear")},
    "cost_eur": ("Bill\n{}", 2),
    "unmet_percent": ("Unmet\n%", 1),
}
_BY_STATION: Columns = {
    "policy": ("Policy", None),
    **{name: (name.removeprefix("score_").title(), 1) for name in STATION_SCORES},
    "unmet_percent": ("Unmet\n%", 2),
}


@with_data_options
def evaluate(
    data: dict[str, Any],
    env: Env = DEFAULT_ENV,
    split: Annotated[str | None, split_flag("By default test, or all your sessions.")] = None,
    policy: Annotated[
        list[str] | None,
        flag(
            "A built-in name such as robust-mpc or robust-mpc,budget=2; trained weights; an SB3 "
            "model.zip, with any ,vecnormalize=FILE and ,guard=true (both files can run code); "
            "or module:attribute. Repeatable. By default fcfs, robust-mpc and oracle, or on "
            f"a site file with history and on generated stations {', '.join(WITH_HISTORY)}.",
            metavar="NAME",
        ),
    ] = None,
    option: Options = None,
    seed: Annotated[int, flag("Fixes the prices of price_model=sampled.")] = 0,
    plot: Annotated[Path | None, plot_flag("one day")] = None,
    day: Annotated[
        str | None, flag("The day to draw, or a generated station's number.", metavar="YYYY-MM-DD")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Score policies on every day of a split. FCFS scores 0, and the oracle 100."""
    check_figure_path(plot)
    if day is not None and plot is None:
        raise OptionError("--day picks the day to draw: add --plot FILE, or use --split DAY:DAY.")

    from ev_gym.experiments.cli import first_run
    from ev_gym.experiments.policies.loading import is_unguarded, loaded_weights, read_options
    from ev_gym.experiments.scoring import assumptions
    from ev_gym.experiments.scoring.evaluation import Bench, summarize

    first_run.announce_compiling()
    options = read_options(option or (), ["split", "seed", "env_id", *data])
    bench = Bench(env, split, seed=seed, **options, **data)
    if day is not None:
        from ev_gym.experiments.plots.window import episode_start

        episode_start(bench, day)
    rows: list[dict[str, Any]] = []
    with contextlib.redirect_stdout(sys.stderr):  # a user's policy may print
        with first_run.compiling_kernel_aside(bench.station):
            policies = _policies(bench, env, policy)
        with progress_bar() as bar:
            total = len(bench.scenario.tiling)
            references = bar.add_task("references", total=total)
            tasks = {name: bar.add_task(name, total=total) for name in policies}
            bench.references(functools.partial(bar.advance, references))
            for name, task in tasks.items():
                days = bench.run(policies[name], progress=functools.partial(bar.advance, task))
                task_of_row = {"env": env, "split": bench.split}
                rows.append({"policy": name, **task_of_row, **summarize(days)})
                rows[-1] |= {str(key): value for key, value in days.attrs.items()}
                if weights := loaded_weights(name, bench.env):
                    rows[-1]["weights"] = asdict(weights)
        if plot is not None:
            _draw(bench, policies, day, plot)
    notes = assumptions.note(rows, policies, bench, env, [*options, *data])
    if as_json:
        print_json(rows)
    else:
        _print_table(bench, rows)
        for line in notes:
            console().print(line)
        for name in filter(lambda name: is_unguarded(name, policies[name]), policies):
            console().print(
                f"{name} is scored without the deadline guard, which a .zip does not show. If it "
                "was trained behind that, add ,guard=true."
            )


def _policies(bench: "Bench", env: str, named: list[str] | None) -> dict[str, Any]:
    from ev_gym.experiments.policies.loading import make_policy
    from ev_gym.registry import is_site_file

    anywhere = bench.station.history and (is_site_file(env) or bench.task.generated)
    policies = {}
    for name in dict.fromkeys(named or (WITH_HISTORY if anywhere else DEFAULT_POLICIES)):
        try:
            policies[name] = make_policy(name, bench.env)
        except OptionError as error:
            if named or name not in (BEST_MPC, GENERALIST):
                raise
            if name == BEST_MPC:
                policies[NEXT_BEST_MPC] = make_policy(NEXT_BEST_MPC, bench.env)
            else:
                console(stderr=True).print(f"{name} is left out. {error}", soft_wrap=True)
    return policies


def _draw(bench: "Bench", policies: dict[str, Any], day: str | None, path: Path) -> None:
    from ev_gym.experiments.plots import episode
    from ev_gym.experiments.plots.window import episode_start, usual_day

    start = episode_start(bench, day) if day else usual_day(bench)
    rollouts = {name: bench.trace(each, start) for name, each in policies.items()}
    figure = episode.draw(bench, rollouts, day)
    save_figure(figure, path)
    what = f"station {start}" if bench.task.generated else day or start
    console(stderr=True).print(f"Drew {what} in {path}")


def _print_table(bench: "Bench", rows: list[dict[str, Any]]) -> None:
    first, out = rows[0], console()
    cut = f", after a cut of {first['cut_kwh']:,.1f}" if first["cut_kwh"] >= 0.05 else ""
    stations = len(bench.scenario.tiling) * bench.task.generated
    size = f"{stations:,} stations" if stations else f"{first['days']:,} days"
    out.print(
        f"{bench.env_id}, {bench.split or 'all days'}: {size}, "
        f"{first['sessions']:,} sessions, {first['needed_kwh']:,.0f} kWh needed{cut}"
    )
    for columns in (_COLUMNS, *[_BY_STATION] * bench.task.generated, _MORE_COLUMNS):
        shown = {
            key: (heading.format(first["currency"]), decimals)
            for key, (heading, decimals) in columns.items()
            if all(key in row for row in rows)
        }
        out.print(record_table(rows, shown, left=(0,), gap=1))
        out.print()
    _print_bills(rows)
    out.print(
        "Saving is over FCFS. Served drivers got at least 90% of their need. "
        "Worst is the cost at the worst prices within a budget of "
        f"{bench.task.price_budget:g} hours a day. Time is per decision.",
        style="dim",
    )
    if stations:
        out.print(f"{EQUAL_STATIONS} The peak is the highest of any station.", style="dim")
    if level := stations - first.get("stations", 0):
        out.print(f"FCFS is level with the oracle at {level:,} of them, which have no score.")
    if bench.station.whole_amps:
        out.print("The oracle ignores whole amps, so it is a bound that no policy can reach.")
    for row in rows:
        if row["fallbacks"]:
            out.print(f"{row['policy']} fell back on rounding {row['fallbacks']:,} times.")
        if row.get("tuned_for"):
            out.print(_about_settings(row))
        if "weights" in row:
            out.print(_about_weights(row["policy"], row["weights"]))


def _print_bills(rows: list[dict[str, Any]]) -> None:
    """A site's months, without the parts that no policy pays."""
    out, bills = console(), [bill for row in rows for bill in row.get("bills", ())]
    shown = {
        key: (heading.format(rows[0]["currency"]), decimals)
        for key, (heading, decimals) in _BILLS.items()
        if key not in ("demand_eur", "export_eur", "wear_eur") or any(bill[key] for bill in bills)
    }
    for row in rows if bills else ():
        out.print(f"The bills of {row['policy']}")
        out.print(record_table(row["bills"], shown, left=(0,), gap=1))
        out.print()
    if any(bill["days"] == 0 for bill in bills):
        out.print("A bill of 0 days has the hours for which cars stay past the split.", style="dim")


def _about_settings(row: dict[str, Any]) -> str:
    from ev_gym.baselines.settings import settings_text

    text = f"{row['policy']} ran with {settings_text(row['settings'])}."
    if "tuned_for" in row["policy"]:
        return text
    return f"{text} The closest tuned id is {row['tuned_for']}. In a sweep, add ,tuned_for=ID."


def _about_weights(policy: str, weights: dict[str, Any]) -> str:
    seeds = weights["seeds"]
    file = Path(weights["file"]).name if seeds else weights["file"]
    text = f"{policy} is {file}, trained on {weights['trained_on']} with seed {weights['seed']}."
    if len(seeds) < 2:
        return text
    if weights["chosen"] != "named":
        text += f" That is the best on val of {len(seeds)} seeds, and ,seed=N picks another."
    return f"{text} The leaderboard has the mean of the seeds {', '.join(map(str, seeds))}."
