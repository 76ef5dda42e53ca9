"""Reads a TOML description of ids × splits × policies × seeds into jobs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ev_gym import agents
from ev_gym._legacy import results as legacy
from ev_gym._util.checks import check_count
from ev_gym._util.toml import check_keys, read_toml
from ev_gym.errors import OptionError
from ev_gym.experiments.leaderboard.board import Suite
from ev_gym.experiments.leaderboard.jobs import FORESIGHT, USAGE_KEYS, Job, PolicyUsage, env_name
from ev_gym.experiments.policies.catalog import Kind, kind_of
from ev_gym.experiments.policies.loading import differs_by_id, takes_seed, trained_on
from ev_gym.registry import IDS, options_of
from ev_gym.splits import periods
from ev_gym.task import scored_split

PUBLISHED = Path(__file__).with_name("published.toml")
VERSION = 2
MAX_JOBS = 100_000


def read(path: Path) -> list[Job]:
    """The jobs of a description, with those of one task side by side."""
    content = read_toml(path, VERSION, legacy.VERSIONS)
    try:
        return expand(content, path.parent)
    except OptionError as error:
        raise OptionError(f"{path}: {error}") from None


def expand(content: dict[str, Any], folder: Path | None = None) -> list[Job]:
    """Keys at the top are a group of their own, or else the defaults of each `[[group]]`.

    A site file among the ids is looked for in `folder` first.
    """
    shared = dict(content)
    groups = _list("group", shared.pop("group", [{}]), dict)
    jobs: dict[Path, Job] = {}
    policies: dict[tuple[str, str], tuple[str, bool]] = {}
    for job in itertools.chain.from_iterable(_jobs(shared | group, folder) for group in groups):
        kind = (job.policy, job.seed is None)
        if policies.setdefault((job.task, job.name), kind) != kind:
            raise OptionError(f"Two policies are called {job.name!r}: give each its own name.")
        jobs[job.path] = job
        if len(jobs) > MAX_JOBS:
            raise OptionError(f"It asks for more than {MAX_JOBS:,} runs: split it.")
    if not jobs:
        raise OptionError("None of its agents is shipped for its ids: list other policies.")
    order = {task: at for at, task in enumerate(dict.fromkeys(j.task for j in jobs.values()))}
    return sorted(jobs.values(), key=lambda job: order[job.task])


def suite(entry: dict[str, Any], seeds: Sequence[int] | None, asked: Suite) -> list[Job]:
    """The jobs of one entry of `policies` on a suite. An agent has its shipped seeds."""
    policy, tasks = entry["policy"], asked.tasks.values()
    if asked.name == "transfer" and differs_by_id(policy):
        remedy = "leave out {env}" if "{env}" in policy else "fix one set with ,trained_on=ID"
        raise OptionError(
            f"The transfer suite takes one policy for all stations, and {policy} has other "
            f"weights for each id: {remedy}, or choose another policy."
        )
    if not seeds:
        shipped = (_seeds("shipped", policy, task.env_id) for task in tasks)
        seeds = sorted({seed for found in shipped for seed in found if seed is not None})
    groups = [{"ids": t.env_id, "splits": t.split, "options": t.options} for t in tasks]
    return expand({"group": groups, "seeds": list(seeds) or None, "policies": [entry]})


def _jobs(group: dict[str, Any], folder: Path | None) -> Iterator[Job]:
    check_keys("A group", group, ("ids", "splits", "policies", "seeds", "options"))
    ids = [each.removeprefix("ev_gym:") for each in _list("ids", group.get("ids"), str)]
    ids = [env_name(each, folder) for each in ids]
    options = _options(group.get("options", {}))
    splits: list[str | None] = [None]
    if group.get("splits") is not None:
        splits = _list("splits", group["splits"], str)
    entries = _list("policies", group.get("policies"), str, dict)
    for env_id, split, entry in itertools.product(ids, splits, entries):
        usual = _usual_split(options_of(env_id) | options)
        if split is None:
            split = usual
        elif env_id in IDS:  # a user's site names its own splits
            periods(split)
        entry = {"policy": entry} if isinstance(entry, str) else entry
        check_keys("A policy", entry, ("policy", "name", "seeds", *USAGE_KEYS))
        policy, name = entry.get("policy"), entry.get("name", entry.get("policy"))
        if not (isinstance(policy, str) and isinstance(name, str)):
            raise OptionError('Write a policy as "fcfs" or { name = "a", policy = "my:Policy" }.')
        if (declared := PolicyUsage.of(entry).stated()).get("method") == FORESIGHT:
            raise OptionError("Only the oracle has foresight: state another method.")
        for seed in _seeds(entry.get("seeds", group.get("seeds")), policy, env_id):
            yield Job(
                env_id=env_id,
                split=split,
                options=options,
                name=name,
                policy=policy,
                seed=seed,
                declared=declared,
            )


def _usual_split(options: dict[str, Any]) -> str | None:
    """`test`, or for a user's own sessions whatever `evaluate` takes."""
    if options.get("sessions") is None:
        return "test"
    return split if isinstance(split := scored_split(options), str) else None


def _seeds(seeds: Any, policy: str, env_id: str) -> list[int | None]:
    """A policy on which a seed has no effect is run once."""
    if seeds in (None, "shipped") and "{seed}" in policy:
        raise OptionError(f"{policy!r} has a place for a seed: list the seeds.")
    if seeds is None:
        return [None]
    if seeds == "shipped":
        if kind_of(policy) is not Kind.LEARNED or not takes_seed(policy):
            return [None]
        home = trained_on(policy.replace("{env}", env_id)) or env_id
        return [each.seed for each in agents.shipped(policy.partition(",")[0], home)]
    for seed in (listed := _list("seeds", seeds, int)):
        check_count("A seed", seed, 2**32 - 1, low=0)
    return listed if takes_seed(policy) else [None]


def _options(options: Any) -> dict[str, Any]:
    if not isinstance(options, dict):
        raise OptionError("options must be a table, as in options = { grid_kw = 100 }.")
    for name, value in options.items():
        if name in ("split", "env_id"):
            raise OptionError(f"{name} is not an option here: use ids and splits.")
        if not (
            isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
        ):
            raise OptionError(f"The option {name!r} must be a number, true, false or text.")
    return options


def _list(key: str, value: Any, *kinds: type) -> list[Any]:
    values = [value] if isinstance(value, str) else value  # `seeds = 3` could mean two things
    if not (isinstance(values, list) and values and all(isinstance(v, kinds) for v in values)):
        what = {str: "names", int: "whole numbers", dict: "tables"}[kinds[0]]
        raise OptionError(f"{key} must be a list of {what}: see docs/leaderboard.md.")
    return values
