"""`ev-gym leaderboard`: show, run, add to, re-check and publish a board."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ev_gym.errors import EVGymError, OptionError
from ev_gym.experiments.cli import board_running as running
from ev_gym.experiments.cli.board_output import Output, OutputFiles, OutputFormat, say
from ev_gym.experiments.cli.board_running import OWN, Cluster, Jobs, Redo, Timeout, folder_flag
from ev_gym.experiments.cli.flags import env_flag, flag, split_flag
from ev_gym.experiments.cli.output import JsonFlag, console, print_json
from ev_gym.experiments.leaderboard import board, results
from ev_gym.experiments.leaderboard.cells import visible
from ev_gym.experiments.leaderboard.jobs import Job, Selection
from ev_gym.experiments.leaderboard.results import Result

_WITH_VALUE = ("--env", "--split", "--policy", "--results", "--output", "--format")


class _Commands(TyperGroup):
    """With no command, a description or an executor means `run`, and anything else `show`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        first = args[0] if args else ""
        if first not in (*self.commands, "--help"):
            if any(map(_means_run, ["", *args], args)):
                args = ["run", *args]
            elif not first or first.startswith("-"):
                args = ["show", *args]
        return super().parse_args(ctx, args)


def _means_run(before: str, word: str) -> bool:
    """A site's file, as the value of `--env`, is no description."""
    if word.startswith("-"):
        return word.startswith(("--jobs", "--cluster", "--timeout"))
    return word.lower().endswith(".toml") and before not in _WITH_VALUE


leaderboard = typer.Typer(
    cls=_Commands,
    help="Rank policies, with intervals. Alone it shows the board; with a TOML file it runs it.",
)


_PATTERN = "Repeatable, and * matches anything."
Ids = Annotated[list[str] | None, env_flag(f"Only this id. {_PATTERN}")]
Splits = Annotated[list[str] | None, split_flag(f"Only this split. {_PATTERN}")]
Names = Annotated[list[str] | None, flag(f"Only this row. {_PATTERN}", "--policy", metavar="NAME")]


@leaderboard.command()
def show(
    folder: Annotated[Path | None, folder_flag(f"Your results. By default {OWN}.")] = None,
    alone: Annotated[bool, flag("Leave out the published rows.", "--alone")] = False,
    env: Ids = None,
    split: Splits = None,
    policy: Names = None,
    form: OutputFormat = None,
    files: OutputFiles = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the published board, with the rows that you added."""
    output, selection = Output.of(form, files, as_json), _selection(env, split, policy)
    own = _stored(folder or OWN) if folder or alone else results.read_all(OWN)
    if not own and not output.needs_results and (results.PUBLISHED / board.SUMMARY).is_file():
        whole = board.read_summary(results.PUBLISHED)
    else:
        from ev_gym.experiments.leaderboard.core import board_of

        published = [] if alone else results.read_all(results.PUBLISHED)
        if not (published or own):
            raise EVGymError("No results are published: make some with `ev-gym leaderboard run`.")
        published, own = (
            [each for each in part if selection.has_table(each.job.env_id, each.job.split)]
            for part in (published, own)
        )
        whole = board_of(published, own, _suite_split([*published, *own]))
    output.write(board.select(whole, selection))


@leaderboard.command()
def run(
    file: Annotated[
        Path | None, typer.Argument(help="A TOML description. By default the published one.")
    ] = None,
    folder: Annotated[Path | None, folder_flag("Where results go. By default runs/FILE.")] = None,
    env: Ids = None,
    split: Splits = None,
    policy: Names = None,
    redo: Redo = False,
    jobs: Jobs = 1,
    cluster: Cluster = None,
    timeout: Timeout = None,
    form: OutputFormat = None,
    files: OutputFiles = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a description of ids, splits, policies and seeds. The same command resumes it."""
    output, executor = Output.of(form, files, as_json), running.executor(jobs, cluster, timeout)

    from ev_gym.experiments.leaderboard import description, runner
    from ev_gym.experiments.leaderboard.core import board_of
    from ev_gym.experiments.policies.loading import runs_code

    file = file or description.PUBLISHED
    chosen = _chosen(description.read(file), _selection(env, split, policy))
    plan = runner.plan(chosen, running.not_published(folder or Path("runs", file.stem)), redo=redo)
    if kept := [job.name for job in chosen if job.path in plan.kept and runs_code(job.spec)]:
        say(
            f"The stored runs of {', '.join(dict.fromkeys(kept))} are kept. If a file that this "
            "code loads has changed, use --redo."
        )
    played = running.carry_out(plan, executor)
    output.write(board_of(played, split=_suite_split(played)))
    running.exit_if_failed(played)


@leaderboard.command()
def add(
    policy: Annotated[str, typer.Argument(help=running.POLICY_HELP)],
    name: running.Name = None,
    env: Annotated[list[str] | None, env_flag("Repeatable. By default both plain ids.")] = None,
    split: Annotated[list[str] | None, split_flag("Repeatable. By default test.")] = None,
    seed: running.Seeds = None,
    folder: Annotated[Path, folder_flag("Where your results go.")] = OWN,
    method: running.Method = None,
    interface: running.Interface = None,
    steps: running.Steps = None,
    cpu_seconds: running.CpuSeconds = None,
    resampled: running.Resampled = None,
    redo: Redo = False,
    jobs: Jobs = 1,
    cluster: Cluster = None,
    timeout: Timeout = None,
    form: OutputFormat = None,
    files: OutputFiles = None,
    as_json: JsonFlag = False,
) -> None:
    """Score your policy, and show it on the published board. No other row is run again."""
    output, executor = Output.of(form, files, as_json), running.executor(jobs, cluster, timeout)

    from ev_gym.experiments.leaderboard import description, runner
    from ev_gym.experiments.leaderboard.core import board_of

    entry: dict[str, Any] = {"policy": policy, "name": policy if name is None else name}
    entry |= {"method": method, "interface": interface, "steps": steps}
    entry |= {"cpu_seconds": cpu_seconds, "resampled": resampled}
    group = {"ids": env or list(board.FAMILIES["Plain"]), "splits": split or None}
    chosen = description.expand(group | {"seeds": seed or None, "policies": [entry]})
    plan = runner.plan(chosen, running.not_published(folder), redo=redo, replay_code=True)
    added = running.carry_out(plan, executor)
    published, own = (
        [each for each in results.read_all(place) if each.job.task in plan.benches]
        for place in (results.PUBLISHED, folder)
    )
    output.write(board_of(published, own, _suite_split(added)))
    running.exit_if_failed(added)


@leaderboard.command()
def check(
    policy: Annotated[list[str], flag(f"The row. {_PATTERN}", "--policy", metavar="NAME")],
    env: Ids = None,
    split: Splits = None,
    days: Annotated[
        int | None, flag("Play only so many of the days.", "--days", metavar="N")
    ] = None,
    folder: Annotated[Path | None, folder_flag("Check these, not the published ones.")] = None,
    trust: Annotated[
        bool, flag("Run the modules and .zip files that the results name.", "--trust")
    ] = False,
    jobs: Jobs = 1,
    cluster: Cluster = None,
    timeout: Timeout = None,
    as_json: JsonFlag = False,
) -> None:
    """Play a published row again and compare it day by day. Exits with 1 if it differs."""
    from ev_gym._util.checks import check_count
    from ev_gym.experiments.leaderboard import checking
    from ev_gym.experiments.policies.loading import runs_code
    from ev_gym.splits import MAX_DAYS

    if days is not None:
        check_count("--days", days, MAX_DAYS)
    selection = _selection(env, split, policy)
    stored = [each for each in _stored(folder or results.PUBLISHED) if each.job in selection]
    if not stored:
        raise selection.nothing()
    for job in (each.job for each in stored):
        if runs_code(job.spec) and not trust:
            raise OptionError(f"Checking {job.name!r} runs {job.spec!r}: allow it with --trust.")
    verdicts = []
    for verdict in checking.check(stored, running.executor(jobs, cluster, timeout), days):
        verdicts.append(vars(verdict.job) | {"agrees": verdict.agrees, "detail": verdict.detail})
        line = f"{'agrees' if verdict.agrees else 'DIFFERS'}: {verdict.job}: {verdict.detail}"
        console(stderr=as_json).print(visible(line), soft_wrap=True)
    if as_json:
        print_json(verdicts)
    if not all(each["agrees"] for each in verdicts):
        raise typer.Exit(1)


@leaderboard.command()
def publish(
    env: Ids = None,
    split: Splits = None,
    policy: Names = None,
    redo: Redo = False,
    jobs: Jobs = 1,
    cluster: Cluster = None,
    timeout: Timeout = None,
    dry_run: Annotated[bool, flag("Only list what would be played or fail.", "--dry-run")] = False,
) -> None:
    """In a clone: bring the published results up to date, and write them into the docs."""
    from ev_gym.experiments.leaderboard import description, publishing, runner

    root, everything = publishing.checkout(), description.read(description.PUBLISHED)
    executor = running.executor(jobs, cluster, timeout)
    chosen = _chosen(everything, _selection(env, split, policy))
    plan = runner.plan(chosen, results.PUBLISHED, redo=redo, upgrade=True)
    if dry_run:
        running.preview(plan)
        return
    running.carry_out(plan, executor)
    tables = publishing.publish(everything, results.PUBLISHED, root).tables
    rows = [row for table in tables for row in table.rows]
    print(f"Wrote {len(tables)} tables with {len(rows)} rows to docs/results.md.")
    faults = {
        "runs are missing": len(everything) - sum(len(row.results) for row in rows),
        "rows failed": sum(bool(row.error) for row in rows),
        "tables are split by a change (use --redo)": sum(bool(each.remark) for each in tables),
    }
    if found := [f"{count} {fault}" for fault, count in faults.items() if count]:
        raise EVGymError(f"The board is not ready, as {' and '.join(found)}: publish again.")


def _selection(*parts: list[str] | None) -> Selection:
    return Selection(*(tuple(part or ()) for part in parts))


def _chosen(jobs: list[Job], selection: Selection) -> list[Job]:
    if not (chosen := [job for job in jobs if job in selection]):
        raise selection.nothing()
    return chosen


def _suite_split(found: list[Result]) -> str:
    """The split of a board's suite: `test`, unless all its results are of one other."""
    splits = {each.job.split for each in found}
    return (splits.pop() if len(splits) == 1 else None) or "test"


def _stored(folder: Path) -> list[Result]:
    if not (found := results.read_all(folder)):
        raise OptionError(f"There are no results in {folder}: name their folder with --results.")
    return found
