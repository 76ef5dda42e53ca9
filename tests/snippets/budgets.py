"""Makes the docs' blocks quick from outside, so that a reader sees the real budgets."""

import functools

from ev_gym import experiments
from ev_gym.experiments.leaderboard import board
from ev_gym.splits import SPLITS

FEW_DAYS, QUIET_WEEK = "2019-10-06:2019-10-07", "2019-07-01:2019-07-07"
FLAGS = {
    "train": f"--steps 1 --val-split {FEW_DAYS}",
    "suite --policy": f"--split {QUIET_WEEK}",
    "suite --suite transfer --policy": "--split val --option stations=1",
    "leaderboard add": f"--split {FEW_DAYS}",
    "speed": "--only steps --seconds 0.01",
    "reproduce runtime": "--problems 1",
    "reproduce monthly": "--no-solar",
}
"""What is added to a command. Of two values for a flag, the last counts."""


def shorten_python(setattr=setattr):
    """SB3 learns from one rollout, and a named split is scored on a few days."""
    from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
    from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

    for algorithm in (OnPolicyAlgorithm, OffPolicyAlgorithm):
        setattr(algorithm, "learn", _one_rollout(algorithm.learn))
    for name in ("evaluate", "trace"):
        setattr(experiments, name, _few_days(getattr(experiments, name)))
    setattr(board, "TRANSFER_SPLITS", board.TRANSFER_SPLITS | {"val": (QUIET_WEEK,)})


def _one_rollout(learn):
    @functools.wraps(learn)
    def short(self, total_timesteps, **options):
        return learn(self, min(total_timesteps, 1), **options)

    return short


def _few_days(score):
    def short(policy, env_id, split=None, **options):
        return score(policy, env_id, FEW_DAYS if split in SPLITS else split, **options)

    return short


def shorten_command(words):
    """The arguments of `ev-gym`, with a short budget."""
    line = " ".join(words)
    if words[0] == "evaluate" and "--sessions" not in words and ".toml" not in line:
        return [*words, "--split", FEW_DAYS, "--option", "days=1"]
    if words[0] == "train" and "Any" in line:
        return [*words, "--steps", "1", "--option", "days=1"]
    if words[0] == "train" and ".toml" in line:
        return [*words, "--steps", "1"]
    return words + [w for start in FLAGS if line.startswith(start) for w in FLAGS[start].split()]
