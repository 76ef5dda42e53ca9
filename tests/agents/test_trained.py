"""What each set of weights models, leaves idle or refuses, and the traffic that it expects."""

import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import support
from ev_gym._legacy import weights as legacy
from ev_gym.agents import AGENTS, catalog, load, storage
from ev_gym.agents.sb3.actor import AggregateActor
from ev_gym.errors import OptionError, PolicyWarning
from ev_gym.experiments import evaluate
from ev_gym.observation import Viewer
from ev_gym.registry import options_of
from ev_gym.station import FEATURES, Station
from ev_gym.task import sort_options
from ev_gym.wrappers import aggregate

PLAIN, GARAGE, JPL = "EVStation-Caltech-v0", "EVStation-Caltech-Garage-v0", "EVStation-JPL-v0"
SITE = "EVSite-depot-3fa2c19e-v0"
OWN = Station(has_own_traffic=True)
OF_A_GARAGE = [name for name, agent in AGENTS.items() if not agent.trained_on]
pytestmark = pytest.mark.filterwarnings("error::ev_gym.errors.PolicyWarning")


def station(env_id, **more):
    return sort_options(options_of(env_id) | more)[0]


def warned(make):
    """The messages of all the `PolicyWarning`s that a call gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PolicyWarning)
        make()
    return [str(each.message) for each in caught]


def as_if(agent, at, source=PLAIN, **record):
    """The policy of shipped weights, with another record."""
    weights = storage.load(catalog.shipped_path(agent, source, 0))
    return AGENTS[agent].find()(at, weights.arrays, replace(weights.record, **record))


def test_shipped_weights_model_all_of_their_own_station():
    for record in catalog.shipped():
        if record.seed == 0:
            policy = load(record.agent, station(record.env_id), seed=0)
            assert policy.trained_with == policy.station.features <= policy.contract.models


@pytest.mark.parametrize(
    ("agent", "env_id"),
    [
        *(("ppo-car", GARAGE), ("deepset", GARAGE), ("ppo-aggregate", PLAIN)),
        *((agent, "EVStation-Caltech-Realistic-v0") for agent in ("ppo-car", "deepset")),
    ],
)
def test_shipped_weights_leave_history_idle_and_act_as_without_it(agent, env_id):
    plain, env = (gym.make(env_id, split="val", days=1, history=each) for each in (False, True))
    with pytest.warns(PolicyWarning, match="no use of this station's history"):
        policy = load(agent, env)
    assert support.play(env, policy)[1].equals(support.play(plain, load(agent, plain))[1])


@pytest.mark.parametrize("agent", ["deepset", "ppo-car"])
def test_a_battery_at_the_garage_gives_one_warning(agent):
    (message,) = warned(lambda: load(agent, station(GARAGE, battery_kwh=100)))
    assert message.startswith(f"{agent}, with these weights, makes no use of this station's batt")
    assert ("ev-gym train" in message) == (agent == "deepset")  # ppo-car cannot learn to use one


@pytest.mark.parametrize("agent", OF_A_GARAGE)
def test_weights_that_know_no_demand_charge_are_refused_alike(agent):
    with pytest.raises(OptionError) as caught:
        load(agent, station(GARAGE), trained_on=JPL)
    assert str(caught.value) == (
        f"{agent}, with these weights, does not model this station's demand charge "
        f"(demand_charge): train it on this station with `ev-gym train --agent {agent} --env ...`, "
        "or use an MPC such as forecast-mpc."
    )


@pytest.mark.parametrize("agent", [name for name in OF_A_GARAGE if name != "ppo"])
def test_the_arrays_tell_of_a_demand_charge_where_an_old_record_does_not(agent):
    with pytest.raises(OptionError, match="does not model this station's demand charge"):
        as_if(agent, replace(OWN, demand_eur_per_kw=10), env_id=SITE)


def test_ids_whose_weights_would_be_refused_are_not_offered():
    with pytest.raises(OptionError, match=rf"--agent ppo-aggregate --env {GARAGE}`\.$"):
        load("ppo-aggregate", station(GARAGE))


@pytest.mark.parametrize("name", OF_A_GARAGE)
def test_an_agents_contract_follows_its_training(name):
    untaught, taught = (AGENTS[name].contract(frozenset(each)) for each in ((), [*FEATURES, "new"]))
    assert taught.models | taught.idle <= FEATURES.keys()
    assert taught.answer("new") == "refuses"
    assert [each.answer("demand_charge") for each in (untaught, taught)] == ["refuses", "models"]
    assert untaught.answer("battery") == "idle"
    assert taught.answer("battery") == ("idle" if name == "ppo-car" else "models")
    for feature in ("v2g", "export"):
        assert taught.answer(feature) == ("models" if name == "ppo" else "idle")


@pytest.mark.parametrize("agent", OF_A_GARAGE)
def test_a_garages_weights_warn_of_other_traffic(agent):
    for at, trained_on in ((OWN, None), (Station(), JPL)):
        (message,) = warned(lambda at=at, on=trained_on: load(agent, at, trained_on=on))
        assert f"`ev-gym train --agent {agent} --env ...`, or use an MPC" in message


@pytest.mark.parametrize(
    "record",
    [
        {"env_id": SITE},
        {"env_options": {"sessions": "cars.csv"}},
        {"env_id": "EVStation-Caltech-Synthetic-v0", "env_options": {"demand_scale": 2}},
    ],
)
def test_a_sites_weights_warn_at_a_garage_and_not_at_home(record):
    as_if("deepset", OWN, **record)
    (message,) = warned(lambda: as_if("deepset", Station(), **record))
    assert "trained on a site's own traffic, and this station has the traffic of caltech" in message


def test_the_option_site_names_the_traffic_and_an_unknown_id_names_none():
    as_if("deepset", Station(site="jpl"), env_options={"site": "jpl"})
    as_if("deepset", Station(site="jpl"), env_id="Mine-v0")


def test_evaluate_warns_of_traffic_that_the_policy_was_not_loaded_for():
    day = support.options((8, 15, 20), step_minutes=60)
    policy = load("ppo-aggregate", station(PLAIN, step_minutes=60))
    (message,) = warned(lambda: evaluate(policy, PLAIN, **day))
    assert "this station has a site's own traffic" in message


def aggregate_weights(inputs, outputs):
    weight = np.random.default_rng(0).normal(0, 0.1, (outputs, inputs))
    return {"weight0": weight, "bias0": np.zeros(outputs)}


def test_a_battery_rests_under_aggregate_weights_of_a_demand_charge():
    record = storage.Record(agent="ppo-aggregate", env_id=SITE, seed=0, features=["demand_charge"])
    arrays = aggregate_weights(len(aggregate.FEATURES) + 3, 1)
    plain, stored = (
        support.station((8, 15, 20), demand_eur_per_kw=10, step_minutes=60, battery_kwh=kwh)
        for kwh in (0, 10)
    )
    with pytest.warns(PolicyWarning, match="no use of this station's battery"):
        policy = AggregateActor(stored, arrays, record)
    expected = support.play(plain, AggregateActor(plain, arrays, record))[1]["reward"]
    assert support.play(stored, policy)[1]["reward"].tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("version", "env_id", "options", "keeps_old_inputs"),
    [
        ("0.1.0", GARAGE, {}, True),
        ("0.1.0", PLAIN, {"price_model": "known"}, True),
        ("0.1.0", SITE, {}, True),
        ("0.1.0", PLAIN, {}, False),
        ("0.1.0", GARAGE, {"price_model": "forecast"}, False),
        ("0.1.0", SITE, {"price_model": "forecast"}, False),
        ("0.2.0", GARAGE, {}, False),
    ],
)
def test_aggregate_weights_that_learned_on_corrected_known_prices_keep_them(
    version, env_id, options, keeps_old_inputs, monkeypatch
):
    at, seen = Station(has_known_prices=True, has_own_traffic=env_id == SITE), []
    summary = aggregate.summary
    monkeypatch.setattr(aggregate, "summary", lambda view: seen.append(view) or summary(view))
    record = {"env_id": env_id, "env_options": options, "versions": {"ev-gym": version}}
    as_if("ppo-aggregate", at, **record).predict(np.zeros(Viewer(at).size))
    assert seen[0].station == replace(at, has_known_prices=not keeps_old_inputs)


@pytest.mark.parametrize("features", support.FEATURES)
def test_an_old_records_options_give_its_stations_features(features):
    options = gym.spec(GARAGE).kwargs | support.FEATURES[features] | {"price_minutes": 15}
    record = storage.Record(agent="ppo", env_id=GARAGE, seed=0)
    assert legacy.trained_with(record, options, {}, Station()) == sort_options(options)[0].features
