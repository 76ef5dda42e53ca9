"""Intervals, by resampling whole weeks or generated stations, and training seeds."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ev_gym._util.arrays import Floats
from ev_gym.experiments.scoring.evaluation import score

RESAMPLES = 10_000
LEVEL = 95


class Bootstrap:
    """The resampled weeks of one table. All its policies meet the same ones, so that the
    difference between two policies' `scores` is paired.

    Days go in weeks from Monday to Sunday, since neighbours share their weather, their prices
    and their forecasts' errors. An episode goes whole into the week of its first day.

    Generated stations are resampled one by one, in the place of weeks, and count equally.

    Args:
        days: Each episode's first day, or None if each is a generated station.
        fcfs_eur: FCFS's objective in each episode.
        oracle_eur: The oracle's.
        resamples: How many to draw.
        weeks_of: The first days of another table's episodes. The weeks are then that table's,
            and each begins with its first episode, so that both tables meet the same resamples.
        stream: Tables of other periods take other streams, so that their weeks are drawn
            independently. The training seeds are drawn alike in all.
    """

    def __init__(
        self,
        days: Sequence[str] | None,
        fcfs_eur: ArrayLike,
        oracle_eur: ArrayLike,
        resamples: int = RESAMPLES,
        *,
        weeks_of: Sequence[str] | None = None,
        stream: int = 0,
    ) -> None:
        if days is None:  # in points, every gap is 100, and the score of sums is the mean score
            fcfs, oracle = np.asarray(fcfs_eur, float), np.asarray(oracle_eur, float)
            self._weight = np.nan_to_num(score(fcfs - 1, fcfs, oracle))
            self._week = np.maximum(np.cumsum(self._weight > 0) - 1, 0)
            self.weeks = int(self._week[-1]) + 1
        else:
            firsts = np.sort(np.array(days if weeks_of is None else weeks_of, "datetime64[D]"))
            since_a_monday = (firsts - np.datetime64("2019-01-07")).astype(int)
            starts = firsts[np.unique(since_a_monday // 7, return_index=True)[1]]
            self._week = np.searchsorted(starts[1:], np.array(days, "datetime64[D]"), side="right")
            self._weight, self.weeks = np.ones(len(days)), len(starts)
        self._counts = resample(self.weeks, resamples, stream=2 * stream)
        self._fcfs, self._oracle = self._sums(fcfs_eur), self._sums(oracle_eur)

    def scores(self, objective_eur: ArrayLike) -> Floats:
        """A score for each resample, from a policy's objectives: a row a seed, a column a day."""
        by_seed = np.array([self._sums(days) for days in np.atleast_2d(objective_eur)]).T
        resamples, seeds = by_seed.shape
        if self.weeks < 2:  # one week says nothing of how weeks differ
            return np.full(resamples, np.nan)
        mean = (by_seed * resample(seeds, resamples, stream=1)).sum(1) / seeds
        return np.asarray(score(mean, self._fcfs, self._oracle))

    def _sums(self, by_day: ArrayLike) -> Floats:
        return self._counts @ np.bincount(self._week, self._weight * by_day, self.weeks)


def resample(size: int, resamples: int = RESAMPLES, *, block: int = 1, stream: int = 0) -> Floats:
    """How often each of `size` things is drawn in each resample: a row a resample.

    Args:
        block: Draw this many neighbours at a time, going round from the last to the first.
        stream: The seed.

    >>> resample(5, 3, block=2).sum(1).tolist()
    [5.0, 5.0, 5.0]
    """
    random = np.random.RandomState(stream)  # its numbers are the same in every release of numpy
    starts = random.randint(size, size=(resamples, -(-size // block), 1))
    drawn = (starts + np.arange(block)).reshape(resamples, -1)[:, :size] % size
    drawn += size * np.arange(resamples)[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)


def interval(samples: Floats, weeks: int) -> tuple[float, float]:
    """The ends of a 95% interval, from the finite `samples` of a figure over so many `weeks`.

    Their middle 95% would be too narrow when there are few weeks, so the percentiles move out
    by as much as Student's t with an unbiased variance exceeds the normal distribution.
    """
    from scipy.special import ndtr, stdtrit

    defined = samples[np.isfinite(samples)]
    if not len(defined):
        return math.nan, math.nan
    tail = ndtr(math.sqrt(weeks / (weeks - 1)) * stdtrit(weeks - 1, (1 - LEVEL / 100) / 2))
    low, high = np.quantile(defined, [tail, 1 - tail])
    return float(low), float(high)
