"""Paired differences between the rows of a table, and what they allow us to say."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from ev_gym._util.arrays import Floats
from ev_gym.experiments.leaderboard.board import Entry
from ev_gym.experiments.leaderboard.cells import MIN_WEEKS, REFERENCE, with_interval
from ev_gym.experiments.leaderboard.used import FORESIGHT, LEARNED, MIN_SEEDS, NOT_LEARNED
from ev_gym.experiments.scoring.bootstrap import interval

E = TypeVar("E", bound=Entry, covariant=True)


@dataclass(frozen=True, eq=False)
class Sampled(Generic[E]):
    """A `row`, and its score in each resample of so many `weeks`."""

    row: E
    samples: Floats
    weeks: int

    def less(self, other: "Sampled[Entry] | None") -> tuple[float, float, float]:
        """The paired difference from `other`, and the ends of its interval."""
        if other is None or other is self:
            return math.nan, math.nan, math.nan
        return self.row.score - other.row.score, *interval(self.samples - other.samples, self.weeks)

    def leads(self, other: "Sampled[Entry]") -> bool:
        """Whether the paired interval lies above zero, even once it is rounded for a table."""
        return round(self.less(other)[1], 1) > 0


def compare(scored: Sequence[Sampled[E]]) -> tuple[list[E], str | None, str | None]:
    """The rows with their intervals and differences, the opponent's name, and the verdict."""
    ranked = sorted(
        (e for e in scored if math.isfinite(e.row.score) and e.row.method != FORESIGHT),
        key=lambda each: (-round(each.row.score, 6), each.row.name),
    )
    reference = next((each for each in scored if each.row.policy == REFERENCE), None)
    opponent = next((each for each in ranked if each.row.method in NOT_LEARNED), None)
    rows = []
    for each in scored:
        low, high = interval(each.samples, each.weeks)
        row = replace(each.row, score_low=low, score_high=high)
        middle, low, high = each.less(reference)
        row = replace(row, difference=middle, difference_low=low, difference_high=high)
        middle, low, high = each.less(opponent)
        rows.append(replace(row, margin=middle, margin_low=low, margin_high=high))
    return rows, opponent.row.name if opponent else None, _verdict(ranked)


def _verdict(ranked: Sequence[Sampled[Entry]]) -> str | None:
    if len(ranked) < 2 or ranked[0].weeks < MIN_WEEKS:
        return None
    learners = [each for each in ranked if each.row.method in LEARNED]
    others = [each for each in ranked if each.row.method in NOT_LEARNED]
    unstated = [each for each in ranked if each not in (*learners, *others)]
    sentences = []
    if ranked[0] in unstated or not (learners and others):
        sentences.append(_first_two(*ranked[:2]))
    if learners and others:
        sentences.append(_learning(learners, others))
        if unstated:
            sentences.append("A row that does not state its method counts as neither kind.")
    elif not (learners or unstated):
        sentences.append("No learned agent was run.")
    return " ".join(sentences)


def _first_two(first: Sampled[Entry], second: Sampled[Entry]) -> str:
    if first.leads(second) and not _has_few_seeds(first):
        return f"{first.row.name} leads the next, {second.row.name}, by {_gap(first, second)}."
    return f"No policy leads: {_no_lead(first, second)}."


def _learning(learners: Sequence[Sampled[Entry]], others: Sequence[Sampled[Entry]]) -> str:
    """A lead must hold against each of `others`, and not only against the one that scored best."""
    best, opponent = learners[0], others[0]
    for learner in learners:
        if not _has_few_seeds(learner) and all(map(learner.leads, others)):
            return (
                f"{learner.row.name} leads every rule and MPC here, and the best of them, "
                f"{opponent.row.name}, by {_gap(learner, opponent)}."
            )
    if opponent.leads(best):
        return (
            f"No learned agent leads: {opponent.row.name} leads the best of them, "
            f"{best.row.name}, by {_gap(opponent, best)}."
        )
    rival = next((each for each in others if not best.leads(each)), opponent)
    return f"No learned agent leads: {_no_lead(best, rival)}."


def _no_lead(one: Sampled[Entry], other: Sampled[Entry]) -> str:
    cause = "and that interval reaches zero"
    if one.leads(other):
        cause = f"but has fewer than {MIN_SEEDS} seeds"
    return f"{one.row.name} differs from {other.row.name} by {_gap(one, other, '+')}, {cause}"


def _has_few_seeds(each: Sampled[Entry]) -> bool:
    return each.row.method in LEARNED and len(each.row.seeds) < MIN_SEEDS


def _gap(one: Sampled[Entry], other: Sampled[Entry], sign: str = "") -> str:
    return with_interval(*one.less(other), sign)
