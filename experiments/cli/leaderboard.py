"""`ev-gym leaderboard` and `ev-gym suite`: show, run, add to, re-check and publish a board."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ev_gym._util.checks import check_count
from ev_gym.errors import EVGymError, OptionError
from ev_gym.experiments.cli import board_flags as flags
from ev_gym.experiments.cli.board_flags import folder_flag
from ev_gym.experiments.cli.board_output import OutputFlags, carry_out, exit_if_failed, preview, say
from ev_gym.experiments.cli.flags import env_flag, flag, split_flag, with_flag_groups
from ev_gym.experiments.cli.output import JsonFlag, console, print_json
from ev_gym.experiments.leaderboard import board, results, wording
from ev_gym.experiments.leaderboard.jobs import Job, Selection
from ev_gym.experiments.leaderboard.results import JobResult
from ev_gym.splits import MAX_DAYS

OWN = Path("runs", "leaderboard")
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


@leaderboard.command()
@with_flag_groups
def show(
    *,
    folder: Annotated[Path | None, folder_flag(f"Your results. By default {OWN}.")] = None,
    alone: Annotated[bool, flag("Leave out the published rows.", "--alone")] = False,
    selection: flags.SelectionFlags,
    output: OutputFlags,
) -> None:
    """Show the published board, with the rows that you added."""
    own = _stored(folder or OWN) if folder or alone else results.read_all(OWN)
    if not own and not output.needs_results and (results.PUBLISHED / board.SUMMARY).is_file():
        whole = board.read_summary(results.PUBLISHED)
    else:
        from ev_gym.experiments.leaderboard import ranking

        published = [] if alone else results.read_all(results.PUBLISHED)
        if not (published or own):
            raise EVGymError("No results are published: make some with `ev-gym leaderboard run`.")
        published, own = (
            [each for each in part if selection.has_table(each.job.env_id, each.job.split)]
            for part in (published, own)
        )
        whole = ranking.board_of(published, own, _suite_split([*published, *own]))
    output.write(board.select(whole, selection))


@leaderboard.command()
@with_flag_groups
def run(
    *,
    file: Annotated[
        Path | None, typer.Argument(help="A TOML description. By default the published one.")
    ] = None,
    folder: Annotated[Path | None, folder_flag("Where results go. By default runs/FILE.")] = None,
    selection: flags.SelectionFlags,
    redo: flags.Redo = False,
    executor: flags.ExecutorFlags,
    output: OutputFlags,
) -> None:
    """Run a description of ids, splits, policies and seeds. The same command resumes it."""
    from ev_gym.experiments.leaderboard import description, ranking, runner
    from ev_gym.experiments.policies.loading import runs_code

    file = file or description.PUBLISHED
    chosen = _chosen(description.read(file), selection)
    plan = runner.plan(chosen, _not_published(folder or Path("runs", file.stem)), redo=redo)
    if kept := [job.name for job in chosen if job.path in plan.kept and runs_code(job.spec)]:
        say(
            f"The stored runs of {', '.join(dict.fromkeys(kept))} are kept. If a file that this "
            "code loads has changed, use --redo."
        )
    played = carry_out(plan, executor)
    output.write(ranking.board_of(played, split=_suite_split(played)))
    exit_if_failed(played)


@leaderboard.command()
@with_flag_groups
def add(
    *,
    policy: Annotated[str, typer.Argument(help=flags.POLICY_HELP)],
    name: flags.Name = None,
    env: Annotated[list[str] | None, env_flag("Repeatable. By default both plain ids.")] = None,
    split: Annotated[list[str] | None, split_flag("Repeatable. By default test.")] = None,
    seed: flags.Seeds = None,
    folder: Annotated[Path, folder_flag("Where your results go.")] = OWN,
    usage: flags.UsageFlags,
    redo: flags.Redo = False,
    executor: flags.ExecutorFlags,
    output: OutputFlags,
) -> None:
    """Score your policy, and show it on the published board. No other row is run again."""
    from ev_gym.experiments.leaderboard import description, ranking, runner

    entry = {"policy": policy, "name": policy if name is None else name} | usage
    group = {"ids": env or list(board.FAMILIES["Plain"]), "splits": split or None}
    chosen = description.expand(group | {"seeds": seed or None, "policies": [entry]})
    plan = runner.plan(chosen, _not_published(folder), redo=redo, replay_code=True)
    added = carry_out(plan, executor)
    published, own = (
        [each for each in results.read_all(place) if each.job.task in plan.benches]
        for place in (results.PUBLISHED, folder)
    )
    output.write(ranking.board_of(published, own, _suite_split(added)))
    exit_if_failed(added)


@leaderboard.command()
@with_flag_groups
def check(
    *,
    policy: flags.CheckedNames,
    env: flags.Ids = None,
    split: flags.Splits = None,
    days: Annotated[
        int | None, flag("Play only so many of the days, or stations.", "--days", metavar="N")
    ] = None,
    folder: Annotated[Path | None, folder_flag("Check these, not the published ones.")] = None,
    trust: Annotated[
        bool, flag("Run the modules and .zip files that the results name.", "--trust")
    ] = False,
    executor: flags.ExecutorFlags,
    as_json: JsonFlag = False,
) -> None:
    """Play a published row again and compare it day by day. Exits with 1 if it differs."""
    from ev_gym.experiments.leaderboard import runner
    from ev_gym.experiments.policies.loading import runs_code

    if days is not None:
        check_count("--days", days, MAX_DAYS)
    selection = flags.selection_of(env, split, policy)
    stored = [each for each in _stored(folder or results.PUBLISHED) if each.job in selection]
    if not stored:
        raise selection.nothing()
    for job in (each.job for each in stored):
        if runs_code(job.spec) and not trust:
            raise OptionError(f"Checking {job.name!r} runs {job.spec!r}: allow it with --trust.")
    verdicts = []
    for verdict in runner.check(stored, executor, days):
        verdicts.append(vars(verdict.job) | {"agrees": verdict.agrees, "detail": verdict.detail})
        line = f"{'agrees' if verdict.agrees else 'DIFFERS'}: {verdict.job}: {verdict.detail}"
        console(stderr=as_json).print(wording.visible(line), soft_wrap=True)
    if as_json:
        print_json(verdicts)
    if not all(each["agrees"] for each in verdicts):
        raise typer.Exit(1)


@leaderboard.command()
@with_flag_groups
def publish(
    *,
    selection: flags.SelectionFlags,
    redo: flags.Redo = False,
    executor: flags.ExecutorFlags,
    dry_run: Annotated[bool, flag("Only list what would be played or fail.", "--dry-run")] = False,
) -> None:
    """In a clone: bring the published results up to date, and write them into the docs."""
    from ev_gym.experiments.leaderboard import description, publishing, runner

    root, everything = publishing.checkout(), description.read(description.PUBLISHED)
    chosen = _chosen(everything, selection)
    plan = runner.plan(chosen, results.PUBLISHED, redo=redo, upgrade=True)
    if dry_run:
        preview(plan)
        return
    carry_out(plan, executor)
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


@with_flag_groups
def suite(
    *,
    policy: Annotated[str | None, flag(flags.POLICY_HELP, "--policy", metavar="POLICY")] = None,
    which: Annotated[
        str,
        flag(
            "core is eight ids, and transfer many stations for one policy.",
            "--suite",
            metavar="NAME",
        ),
    ] = "core",
    name: flags.Name = None,
    seed: flags.Seeds = None,
    split: Annotated[str, split_flag("Choose settings on val.")] = "test",
    option: Annotated[
        list[str] | None,
        flag(
            "For transfer, stations=N or station_seed=S. Repeatable.",
            "--option",
            metavar="NAME=VALUE",
        ),
    ] = None,
    folder: Annotated[Path, folder_flag("Where your results go.")] = OWN,
    usage: flags.UsageFlags,
    redo: flags.Redo = False,
    executor: flags.ExecutorFlags,
    output: OutputFlags,
) -> None:
    """Score a policy on a suite, among the published rows. Alone it shows them."""
    from ev_gym.experiments.leaderboard import description, ranking, runner
    from ev_gym.experiments.policies.loading import read_settings

    asked = board.suite_named(which, split, read_settings(option or ()))
    stated = {key: value for key, value in ({"name": name} | usage).items() if value is not None}
    played: list[JobResult] = []
    if policy is not None:
        chosen = description.suite(stated | {"policy": policy}, seed, asked)
        plan = runner.plan(chosen, _not_published(folder), redo=redo, replay_code=True)
        played = carry_out(plan, executor)
    elif stated or seed or redo:
        raise OptionError("These flags describe a policy to play: name it with --policy.")

    tables = ranking.rank(*(_on_suite(place, asked) for place in (results.PUBLISHED, folder)))
    if any(table.remark for table in tables):
        say("warning: some results are of another simulator or other data, and are left out.")
        tables = ranking.rank(played) if played else tables
    if not ((found := ranking.suite_of(tables, asked)) and found.entrants):
        tasks = "all eight core ids" if which == "core" else "all tasks of the transfer suite"
        raise OptionError(f"No policy has {tasks} on {split}: play one with --policy.")
    output.write(board.Board((), found))
    if played:
        rows, name = {row.name: row for row in found.entrants}, played[0].job.name
        row = rows.get(ranking.yours(name)) or rows.get(name)
        say(f"{name}: {wording.score(row) if row else '-'} on t{asked.title[1:]}.")
        exit_if_failed(played)
        if row and row.error:
            raise EVGymError(f"{name} has no score. {row.error}")


def _chosen(jobs: list[Job], selection: Selection) -> list[Job]:
    if not (chosen := [job for job in jobs if job in selection]):
        raise selection.nothing()
    return chosen


def _suite_split(found: list[JobResult]) -> str:
    """The split of a board's suite: `test`, unless all its results are of one other."""
    splits = {each.job.split for each in found}
    return (splits.pop() if len(splits) == 1 else None) or "test"


def _stored(folder: Path) -> list[JobResult]:
    if not (found := results.read_all(folder)):
        raise OptionError(f"There are no results in {folder}: name their folder with --results.")
    return found


def _on_suite(folder: Path, asked: board.Suite) -> list[JobResult]:
    tasks = asked.tasks.values()
    return [each for each in results.read_all(folder) if any(t.fits(each.job) for t in tasks)]


def _not_published(folder: Path) -> Path:
    """`folder`, unless it is that of the published results."""
    if folder.resolve().is_relative_to(results.PUBLISHED):
        raise OptionError(f"{folder} holds the published results: choose a folder of your own.")
    return folder
