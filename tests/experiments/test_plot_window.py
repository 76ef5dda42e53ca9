"""Which days a picture of a long run shows."""

import pytest

import support
from ev_gym.baselines import FCFS
from ev_gym.errors import OptionError
from ev_gym.experiments.plots import episode
from ev_gym.experiments.plots.window import episode_start, window
from ev_gym.experiments.scoring.evaluation import Bench


@pytest.mark.filterwarnings("ignore:With the demand charge")
def test_a_long_run_shows_its_busiest_week_or_the_week_from_a_day():
    cars = [(8, 9, 9), (24 * 8 + 1, 24 * 8 + 2, 3), (24 * 9 + 5, 24 * 9 + 6, 1)]
    options = support.options(*cars, days="all", efficiency=1, demand_eur_per_kw=3, step_minutes=60)
    bench = Bench("EVStation-JPL-v0", **options | {"split": "2019-06-12:2019-06-21"})
    rollout = bench.trace(FCFS(bench.env), episode_start(bench, "2019-06-20"))
    assert (str(window(bench, rollout).day), window(bench, rollout).days) == ("2019-06-15", 7)
    shown = window(bench, rollout, "2019-06-20")
    assert (shown.days, (shown.cars["arrival_s"] / 3600).tolist()) == (2, [1, 29])
    assert shown.cars_kw[[0, 1], [1, 29]] == pytest.approx([3, 1])
    assert shown.kw["peak"][0] == pytest.approx(9)
    title = episode.draw(bench, {"fcfs": rollout}, "2019-06-20").get_suptitle()
    assert "2 days from Thursday 2019-06-20. The totals are for all 10 days" in title
    with pytest.raises(OptionError, match="not in this split"):
        episode_start(bench, "2019-06-22")
