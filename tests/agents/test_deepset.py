import gymnasium as gym
import numpy as np
import pytest

import support
from ev_gym import agents
from ev_gym.agents.deepset import observed, projection
from ev_gym.agents.deepset.design import Design
from ev_gym.agents.deepset.features import FeatureExtractor
from ev_gym.agents.deepset.observed import Conditions, ParkedCars
from ev_gym.agents.deepset.policy import DeepSet
from ev_gym.errors import OptionError, PolicyWarning
from ev_gym.station import Station

short_stays = pytest.mark.filterwarnings("ignore:The needs of .* sessions were cut")


def untrained(**design):
    random, design = np.random.default_rng(0), Design(width=16, battery=True, **design)
    shapes = design.shapes().items()
    return {
        k: random.normal(0, shape[0] ** -0.5, shape) for k, shape in shapes
    } | design.constants()


def conditions(solar_kw):
    zero, market = np.zeros(1), np.zeros((1, observed.SUMMARY + observed.SUMMARY_FEATURES))
    return Conditions(
        market, np.full((1, 25), float(solar_kw)), zero, zero, zero > 0, zero, zero, zero
    )


def projected(bids, solar_kwh=0.0, cap_kwh=100.0, least=(0, 0), usual_kw=0.0):
    """Two cars that need 10 kWh, and could take all but `least` of it after this hour."""
    station = Station(grid_kw=cap_kwh, charger_kw=10.0, step_minutes=60)
    cars, design = (
        parked([10, 10], 2 - np.array(least) / 10, 10),
        Design(width=1, usual_kw=usual_kw),
    )
    now = conditions(solar_kwh)
    batch = FeatureExtractor(station, design)(cars, now)
    allocation = projection.Projection(station, design).allocate(
        batch, cars, now, np.array(bids, float)
    )
    return 10 * allocation.shares


def parked(need_kwh, hours_left, limit_kwh=1.664, circuit=0):
    zeros = np.zeros(len(need_kwh))
    rows, need, left = zeros.astype(np.int64), zeros + need_kwh, zeros + hours_left
    return ParkedCars(
        rows, need, zeros + limit_kwh, left, zeros, np.zeros((len(rows), 3)), rows + circuit
    )


def test_projection_worked_cases():
    third = np.log(3)
    assert projected([0, third]) == pytest.approx([5, 7.5])
    assert projected([-20, -20 + 2 * third], solar_kwh=10) == pytest.approx([2.5, 7.5], abs=1e-4)
    assert projected([9, 9 + 2 * third], cap_kwh=10) == pytest.approx([2.5, 7.5], abs=1e-4)
    assert projected([-30, 30], cap_kwh=10, least=(8, 0)) == pytest.approx([8, 2], abs=1e-4)
    assert projected([-99, -99], solar_kwh=50) == pytest.approx([10, 10])


def test_the_ceiling_holds_even_the_floors():
    """The bids ask for no margin, and set the expected peak to 6 kW or to 15 kW."""
    floors = {"least": (8, 4), "usual_kw": 10.0}
    assert projected([9, 9, -99, -5], **floors) == pytest.approx([4, 2], abs=0.01)
    assert projected([-30, 30, -99, 25], **floors) == pytest.approx([8, 7], abs=0.01)


def test_the_required_power_is_that_of_the_tightest_horizon():
    """24 kWh are due in 4 hours, and 10 - 2 x 4 of the second car's. The sun gives 1 kW."""
    extractor = FeatureExtractor(Station(charger_kw=4.0), Design(width=1, usual_kw=1e-3))
    batch = extractor(parked([12, 12, 10], [4, 4, 6]), conditions(1))
    assert batch.required_kw == pytest.approx([26 / 4 - 1], abs=1e-3)
    assert batch.kw_per_kwh == pytest.approx([1 / 4] * 3)


def test_a_car_sees_the_loading_of_its_own_lines():
    """Three cars draw 32 A each from a pod of 80 A, and a fourth hangs on the meter."""
    station = Station(charger_kw=6.656, network="caltech")
    pod = station.network.circuits["CA-320"]
    cars = parked([20, 20, 20, 20], 6, circuit=np.array([pod, pod, pod, 0]))
    seen = FeatureExtractor(station, Design(width=1, lines=True))(cars, conditions(0)).inputs.cars[
        :, -4:
    ]
    scaled = 3 * np.array([[96 / 80, 0, 0.032 / 16.64, 10 / 16.64], [0, 0, 0, 0]]) - 1
    assert seen[[0, 3]] == pytest.approx(scaled / np.sqrt(1 + abs(scaled)), abs=1e-6)


def test_whole_amps_keep_the_total_and_favour_high_bids():
    def rounded(amps, supply=99.0, least=(0, 0, 0), lowest=6):
        wanted, least, full = np.array(amps, float), np.array(least, float), np.full(3, 32.0)
        rows, supply = np.zeros(3, np.int64), np.array([supply])
        return list(
            32 * projection.whole_amps(wanted, least, full, full, wanted, rows, supply, lowest)
        )

    assert rounded([2, 3, 2.5]) == [0, 9, 0]
    assert rounded([14, 15, 16], lowest=32) == [0, 14, 32]
    assert rounded([0.01, 31.9, 0.01]) == [0, 32, 0]
    assert rounded([10, 20, 12], supply=35.5) == [0, 23, 12]
    assert rounded([0.5, 20, 0], supply=21.5, least=(0.5, 0, 0)) == [6, 15, 0]


@short_stays
@pytest.mark.filterwarnings("ignore:.*makes no use of this station's:ev_gym.errors.PolicyWarning")
@pytest.mark.parametrize("features", support.FEATURES)
def test_any_weights_act_validly_and_fill_cars_where_the_cap_allows(features):
    day = support.random_day(3, grid_kw=300.0, step_minutes=60, **support.FEATURES[features])
    env = gym.make("EVStation-Caltech-v0", **day)
    policy = DeepSet(env, untrained())
    observations, flows = support.play(env, policy)
    assert all(policy.predict(each)[0] in env.action_space for each in observations[8:12])
    assert flows["delivered_kwh"].sum() > 0
    if not env.unwrapped.station.taper_kwh:
        assert flows["unmet_kwh"].sum() < 1e-4


@short_stays
def test_the_order_of_the_networks_sums_does_not_matter():
    """Processors differ in it. Reversing a layer's units changes it and nothing else."""
    env = gym.make("EVStation-Caltech-v0", **support.random_day(3, grid_kw=300.0, step_minutes=60))
    weights = untrained()
    turned = {name: weights[name][:, ::-1] for name in ("hidden", "context")}
    turned = {**weights, **turned, "bid": weights["bid"][::-1]}
    one, other = (support.play(env, DeepSet(env, each))[1] for each in (weights, turned))
    assert one["delivered_kwh"].sum() > 0
    assert abs(one["delivered_kwh"] - other["delivered_kwh"]).max() < 1e-10


def test_a_cars_slot_does_not_matter():
    env = support.station((8, 15, 20), (8.2, 12, 5), (8.5, 18, 9), sun=500, grid_kw=10)
    observation, layout = support.play(env, -1.0)[0][36], env.unwrapped.layout
    order, moved = np.random.default_rng(0).permutation(64), observation.copy()
    for part in list(layout.values())[:5]:
        moved[part] = observation[part][order]
    action = DeepSet(env, untrained()).predict(observation)[0]
    assert len(set(action)) == 4
    np.testing.assert_array_equal(DeepSet(env, untrained()).predict(moved)[0], action[order])


def test_a_battery_rests_unless_the_weights_know_one():
    env = support.station((8, 15, 20), battery_kwh=20, step_minutes=60)
    weights = {name: each for name, each in untrained().items() if "battery" not in name}
    with pytest.warns(PolicyWarning, match="no use of this station's battery"):
        assert not support.play(env, DeepSet(env, weights))[1]["battery_kwh"].any()
    assert support.play(env, DeepSet(env, untrained()))[1]["battery_kwh"].any()


@short_stays
def test_overbooking_offers_more_than_the_cap_only_where_cars_may_draw_less():
    def offered_kw(overbook, **more):
        env = support.station(*[(8, 9, 6)] * 4, grid_kw=10, charger_kw=6.656, **more)
        weights = untrained(overbook=overbook)
        weights["bid"] *= 0  # every car then asks for half of its range
        action = DeepSet(env, weights).predict(support.play(env, -1.0)[0][32])[0]
        return 6.656 * (action + 1).sum() / 2

    assert offered_kw(1.0, stated_plans=True) == pytest.approx(10, rel=1e-4)
    assert offered_kw(1.2, stated_plans=True) == pytest.approx(12, rel=1e-4)
    assert offered_kw(1.2) == offered_kw(1.0)


def test_weights_for_a_garage_act_elsewhere_and_others_are_refused_there():
    plain, billed = (support.station((8, 15, 20), demand_eur_per_kw=each) for each in (0, 10))
    policy = DeepSet(plain, untrained(lines=True, usual_kw=30.0))
    assert support.play(plain, policy)[1]["delivered_kwh"].sum() == pytest.approx(20)
    with pytest.raises(OptionError, match="does not model this station's demand charge"):
        DeepSet(billed, untrained())


@pytest.mark.parametrize(
    ("feature", "fields"),
    [
        ("load", {"has_load": True}),
        ("car_limits", {"has_car_limits": True}),
        ("price_minutes", {"price_minutes": 15}),
    ],
)
def test_what_it_does_not_model_is_refused_by_name(feature, fields):
    with pytest.raises(OptionError, match=f"does not model this station's .*{feature}"):
        DeepSet(Station(**fields), untrained())


def test_weights_of_another_shape_are_refused():
    with pytest.raises(ValueError, match="car has the wrong shape"):
        DeepSet(Station(), untrained() | {"car": np.zeros((3, 16))})


@pytest.mark.parametrize("trained_on", ["EVStation-Caltech-v0", "EVStation-JPL-v0"])
def test_the_shipped_agent_waits_for_the_cheap_hour(trained_on):
    price = np.where(np.arange(24) == 13, 20, 60)
    env = support.station((8, 17, 18), (9, 16, 9), price=price)
    with pytest.warns(PolicyWarning, match="own traffic"):
        flows = support.play(env, agents.load("deepset", env, trained_on=trained_on))[1]
    assert flows["delivered_kwh"].sum() == pytest.approx(27)
    assert flows["cost_eur"].sum() == pytest.approx(30 * 0.02, rel=0.1)
