"""What a policy says of a station's features, and which settings it gets."""

import inspect
import pickle

import gymnasium as gym
import numpy as np
import pytest

from ev_gym import register_site
from ev_gym.baselines import FCFS, LLF, CappedLLF, Policy, RobustMPC, ScenarioMPC, ValleyFilling
from ev_gym.baselines import tuned as tuned_settings
from ev_gym.baselines.contract import Contract
from ev_gym.errors import OptionError, PolicyWarning
from ev_gym.experiments import evaluate, summarize
from ev_gym.experiments.policies import make_policy
from ev_gym.experiments.policies.catalog import BUILT_IN
from ev_gym.station import FEATURES, Station
from support import SHARED, needs_shared, options

CALTECH, GARAGE = "EVStation-Caltech-v0", "EVStation-Caltech-Garage-v0"
WITH = {
    "whole_amps": {"whole_amps": True},
    "taper": {"taper_kwh": 3, "stated_plans": True},
    "stated_plans": {"stated_plans": True},
    "battery": {"battery_kwh": 10},
    "v2g": {"v2g_depth_kwh": 5},
    "export": {"export_eur_per_kwh": 0.01},
    "demand_charge": {"demand_eur_per_kw": 10},
    "network": {"network": "jpl"},
    "car_limits": {"has_car_limits": True},
    "load": {"has_load": True},
    "price_minutes": {"price_minutes": 15},
    "grid_limit": {"has_grid_limit": True},
    "history": {"history": True},
}
UNTRAINED = [name for name, record in BUILT_IN.items() if not record.agent and name != "oracle"]
TUNED = [name for name in UNTRAINED if BUILT_IN[name].tuned]
OF_ONE_GARAGE = ("start_kw", "patience_hours", "expected_peak_kw")


def test_every_feature_has_a_name_for_messages():
    found = frozenset().union(*(Station(**each).features for each in WITH.values()))
    assert found == FEATURES.keys() == WITH.keys()


@pytest.mark.parametrize("name", UNTRAINED)
def test_a_built_in_policy_does_what_its_contract_says(name):
    """Warnings are errors here, so no rule warns and no MPC leaves anything idle."""
    contract = BUILT_IN[name].factory.contract
    for feature, constants in WITH.items():
        if name == "milp-mpc" and feature == "v2g":  # whole amps rule it out
            continue
        station = Station(**{"whole_amps": name == "milp-mpc"} | constants)
        if contract.answer(feature) == "refuses":
            with pytest.raises(OptionError, match=f"does not model .*{feature}"):
                make_policy(name, station)
        else:
            assert make_policy(name, station).station == station


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name != "oracle"])
def test_a_feature_that_a_policy_does_not_name_is_refused(name, monkeypatch):
    monkeypatch.setitem(FEATURES, "heat_pump", "heat pump")
    monkeypatch.setattr(Station, "features", frozenset({"heat_pump"}))
    with pytest.raises(OptionError, match="heat pump"):
        make_policy(name, Station(whole_amps=name == "milp-mpc"))


def test_what_is_left_idle_gets_one_warning():
    class Mine(Policy):
        contract = Contract(remedy="use mpc").leaving_idle("battery", "v2g")

    with pytest.warns(PolicyWarning, match="battery and vehicle-to-grid.*use mpc") as caught:
        Mine(Station(battery_kwh=10, v2g_depth_kwh=5))
    assert len(caught) == 1


def test_a_subclass_that_lists_its_models_refuses_the_rest():
    class Mine(LLF):
        models = frozenset({"network"})

    assert Mine(Station(network="jpl")).overbook == 1
    with pytest.raises(OptionError, match=r"Mine does not model .* battery"):
        Mine(Station(battery_kwh=10))
    assert "battery" in FCFS.models - ScenarioMPC.models


def test_a_subclass_keeps_its_own_signature():
    class Mine(RobustMPC):
        def __init__(self, env, care=1):
            super().__init__(env, 2 * care, "highs")

    assert list(inspect.signature(Mine).parameters) == ["env", "care"]
    assert (Mine(Station(), 3).budget, Mine(Station()).solver) == (6, "highs")
    with pytest.raises(TypeError, match="start_kw"):
        FCFS(Station(), start_kw=3)


def test_models_count_however_they_are_set():
    class Mixin:
        models = frozenset()

    class Own(Policy):
        contract = "a name that was free"

        def __init__(self, env):
            self.models = frozenset()
            super().__init__(env)

    later = type("Later", (LLF,), {})
    later.models = frozenset()
    for kind in (type("Mixed", (Mixin, LLF), {}), Own, later):
        with pytest.raises(OptionError, match="battery"):
            kind(Station(battery_kwh=10))


def test_a_setting_is_a_plain_attribute():
    class Mine(RobustMPC):
        def __init__(self, env):
            self.budget, self.settings = 7, {"mine": True}
            super().__init__(env, self.budget)

    assert pickle.loads(pickle.dumps(RobustMPC(Station(), np.inf))).budget == np.inf
    assert Mine(Station()).settings_used()["budget"] == 7


def test_what_was_set_on_a_policy_is_kept_at_a_station_with_other_data():
    policy = CappedLLF(Station(), reserve=2)
    policy.start_kw, policy.decide = 9, lambda view, state: np.full((len(view.values), 64), -1)
    days = evaluate(policy, CALTECH, "2019-10-07:2019-10-07", price_model="known")
    assert days["delivered_kwh"].item() == 0
    assert [days.attrs["settings"][name] for name in ("start_kw", "reserve")] == [9, 2]


def test_a_policy_that_is_scored_at_the_other_garage_gets_its_settings():
    week, bare = "2019-10-01:2019-10-07", {"network": None}
    policy = CappedLLF(gym.make("EVStation-JPL-Garage-v0", split=week, **bare))
    assert evaluate(policy, GARAGE, week, **bare).attrs["settings"]["start_kw"] == 22
    assert policy.start_kw == 100


def test_patience_shrinks_as_the_penalty_grows():
    garages = (Station(demand_eur_per_kw=15.51, unmet_eur_per_kwh=each) for each in (0.5, 1, 10))
    assert [CappedLLF(each).patience_hours for each in garages] == pytest.approx([3, 3, 0.3])


@pytest.mark.parametrize("name", TUNED)
def test_what_suits_one_garage_reaches_no_other_site(name):
    constants = {"demand_eur_per_kw": 20, "network": "caltech", "whole_amps": name == "milp-mpc"}
    home, away = (Station(**constants, has_own_traffic=own) for own in (False, True))
    at_home = make_policy(name, home).settings_used()
    assert name == "llf-tuned" or any(map(at_home.get, OF_ONE_GARAGE))
    assert not any(map(make_policy(name, away).settings_used().get, OF_ONE_GARAGE))
    assert not make_policy(name, away).tuned_settings().keys() & OF_ONE_GARAGE
    assert make_policy(name, away, tuned_for=GARAGE).settings_used() == at_home


def test_every_tuned_size_is_known_as_one():
    names = {name for ids in tuned_settings.table().values() for s in ids.values() for name in s}
    sizes = {name for name in names if name.endswith(("_kw", "_kwh", "_hours"))}
    assert sizes - {"early_hours"} == set(OF_ONE_GARAGE)  # finishing early leaves nothing unmet


def test_tuned_for_holds_the_settings_in_a_sweep():
    stations = [Station(grid_kw=kw) for kw in (90, 80)]
    assert [RobustMPC(each).budget for each in stations] == [2, 12]
    assert [RobustMPC(each).tuned_for for each in stations] == [
        CALTECH,
        "EVStation-Caltech-Congested-v0",
    ]
    text = f"robust-mpc,tuned_for=ev_gym:{CALTECH}"
    assert [make_policy(text, each).budget for each in stations] == [2, 2]
    with pytest.raises(OptionError, match="tuned_for must be one of"):
        RobustMPC(stations[0], tuned_for="Caltech")


def test_a_garage_without_its_wiring_is_the_same_garage():
    wired, bare = (gym.make(GARAGE, split="val", network=each) for each in ("caltech", None))
    assert CappedLLF(bare).settings_used() == CappedLLF(wired).settings_used()
    assert CappedLLF(bare).start_kw == 22


def test_a_policy_that_is_scored_on_other_sessions_gets_their_settings():
    own = options((0, 10, 20), days=1, network=None)
    policy = CappedLLF(gym.make(GARAGE, split="val", network=None), overbook=1.5)
    days = evaluate(policy, GARAGE, **own)
    assert days.attrs["tuned_for"] == GARAGE
    assert days.attrs["settings"] == {
        "overbook": 1.5,
        "start_kw": 0,
        "reserve": 1.25,
        "patience_hours": 0,
    }
    assert days["peak_grid_kw"].item() < 4


@pytest.mark.parametrize("rule", [CappedLLF, ValleyFilling])
@pytest.mark.parametrize("site", ["caltech", "jpl"])
def test_a_limit_serves_short_stays_at_a_site_of_ones_own(rule, site):
    random = np.random.default_rng(0)
    arrival, stay = random.uniform(6, 22, 30), random.uniform(0.2, 0.8, 30)
    cars = zip(arrival, arrival + stay, stay * random.uniform(20, 45, 30), strict=True)
    constants = {"charger_kw": 50, "efficiency": 1, "demand_eur_per_kw": 15, "site": site}
    own = options(*cars, unmet_eur_per_kwh=10, **constants)
    assert summarize(evaluate(rule(gym.make(CALTECH, **own)), CALTECH, **own))["unmet_percent"] < 1


@needs_shared
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ev_gym.errors.DataWarning")
@pytest.mark.parametrize("rule", [CappedLLF, ValleyFilling])
def test_the_rules_serve_a_real_rapid_hub(rule):
    site = str(SHARED / "sites" / "rapid_hub.toml")
    policy = rule(gym.make(register_site(site)))
    assert summarize(evaluate(policy, site, "val"))["unmet_percent"] < 1
