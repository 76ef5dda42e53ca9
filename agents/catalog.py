"""The agents by name, and the weights that ship with them. This module loads nothing heavy."""

import os
import pkgutil
from collections.abc import Set
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ev_gym.agents import storage
from ev_gym.errors import DataError, EVGymError, OptionError
from ev_gym.registry import ANY, closest_id, options_of

if TYPE_CHECKING:
    from ev_gym.baselines.contract import Contract
    from ev_gym.baselines.policy import Policy

SHIPPED = Path(__file__).parent / "weights"


@dataclass(frozen=True)
class Support:
    """What an agent does with each of `Station.features`. One that is not named is refused.

    Attributes:
        always: Its interface allows for these, whatever its weights.
        learned: Weights model these only if they were trained with them.
        idle: It makes no use of these.
    """

    always: Set[str] = frozenset()
    learned: Set[str] = frozenset()
    idle: Set[str] = frozenset()


@dataclass(frozen=True)
class Agent:
    """Where an agent's code is, and what it is made of. Neither module is imported early.

    Attributes:
        training: `module:class` of its `BaseLearner`. It may need torch.
        policy: `module:class` of its `TrainedPolicy`. It needs no torch.
        support: What it does with each feature of a station.
        interface: What it sees and sets: "plain", "aggregate", "cars" for the car view, or "own".
        method: What it learns from: "rewards" alone, or the simulator's "gradients".
        squashed: Whether its actor has SAC's ReLU layers and a tanh at the end.
        corrects_forecasts: Whether it reads the fitted forecast correction.
        resamples: Whether it trained on resampled days, if its weights' record does not say.
        trained_on: The id whose weights serve every station, if it has no weights for each id.
    """

    training: str
    policy: str
    support: Support
    interface: str
    method: str = "rewards"
    squashed: bool = False
    corrects_forecasts: bool = False
    resamples: bool = False
    trained_on: str | None = None

    def find(self) -> Any:
        """Import its policy's class."""
        return pkgutil.resolve_name(f"ev_gym.agents.{self.policy}")

    def contract(self, trained_with: Set[str]) -> "Contract":
        """The contract of weights that were trained on a station with these features.

        What they could have learned and did not is idle. A demand charge is refused instead,
        because a policy that ignores one runs up the bill.

        >>> AGENTS["deepset"].contract(frozenset({"battery"})).answer("demand_charge")
        'refuses'
        """
        from ev_gym.baselines.contract import Contract

        always, learned, idle = astuple(self.support)
        unlearned = learned - trained_with - {"demand_charge"}
        return (
            Contract().modelling(*always, *learned & trained_with).leaving_idle(*idle, *unlearned)
        )


_CHARGERS = {"whole_amps", "taper", "network", "car_limits", "load", "grid_limit"}
"""The aggregate interface and the car view share out the power within these limits."""
_GIVING_BACK = {"v2g", "export"}
_COSTS = {"demand_charge", "price_minutes"}

_PLAIN = Support(learned={*_CHARGERS, *_GIVING_BACK, *_COSTS, "battery", "stated_plans", "history"})
_AGGREGATE = Support(_CHARGERS, {*_COSTS, "battery", "stated_plans"}, {*_GIVING_BACK, "history"})
_CAR_VIEW = Support(
    {*_CHARGERS, "stated_plans", "price_minutes"},
    {"demand_charge", "history"},
    {*_GIVING_BACK, "battery"},
)
_DEEPSET = Agent(
    "deepset.training:BackpropagationLearner",
    "deepset.policy:DeepSet",
    Support(
        {"whole_amps"},
        {"taper", "stated_plans", "battery", "demand_charge", "network"},
        {*_GIVING_BACK, "history"},
    ),
    "own",
    method="gradients",
    corrects_forecasts=True,
    resamples=True,
)
_PPO_AGGREGATE = Agent(
    "sb3.training:AggregatePPOLearner", "sb3.actor:AggregateActor", _AGGREGATE, "aggregate"
)

AGENTS = {
    "ppo": Agent("sb3.training:PlainPPOLearner", "sb3.actor:Actor", _PLAIN, "plain"),
    "ppo-aggregate": _PPO_AGGREGATE,
    "sac-aggregate": replace(
        _PPO_AGGREGATE, training="sb3.training:AggregateSACLearner", squashed=True
    ),
    "ppo-car": Agent(
        "ppo_car.training:Learner",
        "ppo_car.policy:PPOCar",
        _CAR_VIEW,
        "cars",
        corrects_forecasts=True,
        resamples=True,
    ),
    "deepset": _DEEPSET,
    "deepset-ppo": replace(_DEEPSET, training="deepset.ppo:PPOLearner", method="rewards"),
    "generalist": Agent(
        "generalist.training:GeneralistLearner",
        "generalist.policy:Generalist",
        Support(
            {*_CHARGERS, *_COSTS, "grid_limit", "history"} - {"taper"},
            idle={*_GIVING_BACK, "battery", "taper", "stated_plans"},
        ),
        "own",
        resamples=True,
        trained_on=ANY,
    ),
}


def _agent(name: str) -> Agent:
    if name not in AGENTS:
        raise OptionError(f"Unknown agent {name!r}: use one of {', '.join(AGENTS)}.")
    return AGENTS[name]


def import_with_rl(name: str, purpose: str) -> Any:
    """Import a `module`, or a `module:member`, that needs the `rl` extra."""
    try:
        return pkgutil.resolve_name(name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in ("torch", "stable_baselines3"):
            raise
        raise EVGymError(f"{purpose} needs the rl extra: pip install 'ev-gym[rl]'.") from None


def trainer(name: str) -> Any:
    """The subclass of `BaseLearner` that trains an agent."""
    return import_with_rl(f"ev_gym.agents.{_agent(name).training}", "Training")


def shipped_path(agent: str, env_id: str, seed: int) -> Path:
    """Where the shipped weights of an agent, id and seed lie, if there are any."""
    return SHIPPED / f"{agent}_{env_id}_seed{seed}.npz"


def shipped(agent: str | None = None, env_id: str | None = None) -> list[storage.Record]:
    """The descriptions of the shipped weights.

    Args:
        agent: Only those of this name in `AGENTS`.
        env_id: Only those that were trained on this id.

    Returns:
        A `storage.Record` for each, ordered by `agent`, `env_id` and `seed`. It also has the
        `settings`, `steps`, `cpu_seconds`, `val_score` and learning `curve` of the training.

    >>> [record.seed for record in shipped("ppo", "EVStation-JPL-v0")]
    [0, 1, 2]
    """
    paths = (
        p for p in SHIPPED.glob("*.json") if (agent or "") in p.name and (env_id or "") in p.name
    )
    records = [storage.read_record(path) for path in paths]
    chosen = [r for r in records if agent in (None, r.agent) and env_id in (None, r.env_id)]
    return sorted(chosen, key=lambda r: (r.agent, r.env_id, r.seed))


def load(
    name_or_path: str | os.PathLike[str],
    env: Any,
    *,
    seed: int | None = None,
    trained_on: str | None = None,
) -> "Policy":
    """A trained policy. It runs without torch.

    Args:
        name_or_path: A name in `AGENTS`, a folder from `ev-gym train`, or an `.npz` of weights.
        env: The environment, from which only the station's constants are read.
        seed: For a name, the training seed. By default the one that scored best on `val`.
        trained_on: For a name, the id that it was trained on. By default the one most like `env`.

    Returns:
        A policy with SB3's `predict`, ready for `evaluate`. It warns if it leaves a part of the
        station idle, or was trained on other traffic.

    >>> import gymnasium as gym
    >>> env = gym.make("EVStation-Caltech-v0")
    >>> action, _ = load("ppo", env).predict(env.reset(seed=0)[0])
    >>> action.shape
    (64,)
    """
    path = Path(name_or_path)
    if isinstance(name_or_path, str) and name_or_path in AGENTS:
        path = find_shipped(name_or_path, env, seed, trained_on)
    elif path.is_dir():
        path = path / "best.npz"
    elif path.suffix not in (".npz", ".json"):
        raise OptionError(
            f"Unknown agent {os.fspath(name_or_path)!r}: use one of {', '.join(AGENTS)}, "
            "or the folder or .npz file that `ev-gym train` wrote."
        )
    weights = storage.load(path)
    record = weights.record
    if seed not in (None, record.seed) or _plain(trained_on) not in (None, record.env_id):
        raise OptionError(
            f"{path} was trained on {record.env_id} with seed {record.seed}: "
            "leave out seed and trained_on, which choose among the shipped weights."
        )
    build = _agent(record.agent).find()
    try:
        policy: Policy = build(env, weights.arrays, record)
    except EVGymError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} does not fit {record.agent} ({error!r}): train again.") from None
    return policy


def _plain(env_id: str | None) -> str | None:
    return env_id and env_id.removeprefix("ev_gym:")


def find_shipped(agent: str, env: Any, seed: int | None, trained_on: str | None) -> Path:
    """The path of the shipped weights that `load` takes for these arguments."""
    from ev_gym.baselines.policy import station_of

    if trained_on is not None:
        options_of(trained_on)
    station = station_of(env)
    env_id = _plain(trained_on) or _agent(agent).trained_on or closest_id(station)
    records = shipped(agent, env_id)
    if not records:
        ids = dict.fromkeys(record.env_id for record in shipped(agent))
        billed = (each for each in ids if options_of(each).get("demand_eur_per_kw"))
        others = ", ".join(billed if station.demand_eur_per_kw else ids)
        raise OptionError(
            f"No {agent} weights are shipped for {env_id}: run `ev-gym train --agent {agent} "
            f"--env {env_id}`" + (f", or set trained_on to one of {others}." if others else ".")
        )
    seeds = [record.seed for record in records]
    if seed is None:
        seed = max(records, key=lambda record: record.val_score or 0.0).seed
    elif seed not in seeds:
        raise OptionError(f"{agent} is not shipped with seed {seed!r}: use one of {seeds}.")
    return shipped_path(agent, env_id, seed)
