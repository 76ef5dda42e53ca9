"""The network and the demand charge, against worked cases and complex currents."""

import cmath
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import support
from ev_gym.baselines import FCFS
from ev_gym.errors import DataError, DataWarning, OptionError
from ev_gym.network import Network, Node, Port
from ev_gym.wrappers import AggregateInterface, DeadlineGuard
from support import FEATURES, play

HOURLY = {"step_minutes": 60, "charger_kw": 10, "efficiency": 1, "car_rewards": True}
ALL = np.ones(64, np.float32)
ANGLES = {"AB": 30, "BC": -90, "CA": 150}
TREE = """
volts = 250
[nodes]
main = { line_amps = 60 }
row = { parent = "main", line_amps = 40 }
[ports]
1 = { node = "row" }
2 = { node = "row" }
3 = { node = "main" }
"""


def wired(network, ports, *cars, **more):
    options = support.options(*cars, network=network, **more)
    options["sessions"]["port"] = ports
    return gym.make("EVStation-Caltech-v0", **options)


def first_step(network, ports, **more):
    env = wired(network, ports, *[(0, 9, 80)] * len(ports), **HOURLY | more)
    env.reset(seed=0)
    return env.step(ALL)[4]["car_energy_kwh"][: len(ports)]


def written(tmp_path, text):
    (path := tmp_path / "network.toml").write_text(text)
    return path


def worst_share(network, ports, kw):
    """The highest current as a share of its limit, straight from the task's definition."""
    by_name, parents = {p.name: p for p in network.ports}, {n.name: n.parent for n in network.nodes}

    def under(node, top):
        return node == top or (node != "meter" and under(parents[node], top))

    shares = [0.0]
    for node in network.nodes:
        sums = dict.fromkeys(ANGLES, 0j)
        for port, power in zip(map(by_name.get, ports), kw, strict=True):
            if under(port.node, node.name):
                amps = 1000 * power / network.volts
                sums[port.phases] += cmath.rect(amps, math.radians(ANGLES[port.phases]))
        ab, bc, ca = sums.values()
        for own, after, before in ((ab, bc, ca), (bc, ca, ab), (ca, ab, bc)):
            shares.append(abs(own - before) / node.line_amps)
            shares.append(abs(2 * own - after - before) / 4 / (node.primary_amps or math.inf))
    return max(shares)


def assert_limits_hold(env, ports, random):
    """Play random actions, and return how near to a limit they came."""
    simulator, network = env.unwrapped.simulator, env.unwrapped.station.network
    env.reset(seed=0)
    done, nearest = False, 0.0
    while not done:
        seated, low = simulator.seated()[0], random.choice([-1, 0, 0.9])
        _, _, done, _, info = env.step(random.uniform(low, 1, env.action_space.shape))
        kwh = info["car_energy_kwh"][seated >= 0]
        share = worst_share(network, ports[seated[seated >= 0]], kwh / simulator.station.step_hours)
        nearest = max(nearest, share)
        assert share <= 1 + 1e-9
        supplied = info["grid_kwh"] + info["solar_kwh"] - info.get("export_kwh", 0)
        assert supplied == pytest.approx(kwh.sum() + info.get("battery_kwh", 0), abs=1e-9)
        assert info["grid_kwh"] <= simulator.station.grid_kw * simulator.station.step_hours + 1e-9
    return nearest


def test_a_single_phase_tree_is_scaled_from_the_leaves_to_the_meter(tmp_path):
    """The row allows 10 kW and the main 15: first 5 + 5 + 10, then three quarters of that."""
    assert first_step(written(tmp_path, TREE), ["1", "2", "3"]) == pytest.approx([3.75, 3.75, 7.5])


@pytest.mark.parametrize(
    ("phases", "kw"),
    [
        (["AB", "AB"], 4),
        (["AB", "CA"], 8 / math.sqrt(3)),
        (["A", "B"], 8),
        (["A", "A"], 4),
        (["A", "ABC"], 6),
    ],
)
def test_a_line_carries_the_sum_of_the_phasors(phases, kw):
    ports = tuple(Port(str(k), "panel", each) for k, each in enumerate(phases))
    network = Network(200, (Node("panel", "meter", 40),), ports)
    assert first_step(network, ["0", "1"]) == pytest.approx([kw, kw])
    circuits = np.array(list(network.circuits.values()))
    assert network.loading(circuits, np.full(2, kw)).max() == pytest.approx(1)


def test_a_port_can_have_its_own_power(tmp_path):
    text = TREE.replace('3 = { node = "main"', '3 = { max_kw = 3.7, node = "main"')
    with pytest.warns(DataWarning, match="network's own max_kw is too low"):
        assert first_step(written(tmp_path, text), ["1", "3"]) == pytest.approx([10, 3.7])


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.mostly_slow(7)
def test_no_action_breaks_a_limit_of_a_random_network(feature):
    nearest = []
    for seed in range(12):
        random = np.random.default_rng(seed)
        nodes = (
            Node("top", "meter", random.uniform(30, 90), random.uniform(6, 30)),
            Node("left", "top", random.uniform(15, 60), random.uniform(3, 20)),
            Node("far", "left", random.uniform(10, 40)),
            Node("right", "meter", random.uniform(15, 60)),
        )
        places = random.choice(["top", "left", "far", "right", "meter"], 14).tolist()
        ports = [Port(str(k), at, str(random.choice(list(ANGLES)))) for k, at in enumerate(places)]
        cars = [(k / 5, 9 + k / 3, 5 + 3 * k) for k in range(14)]
        options = {"charger_kw": 6.656, "grid_kw": random.choice([6, 15, 300]), "car_rewards": True}
        names, network = np.arange(14).astype(str), Network(208, nodes, tuple(ports))
        env = wired(network, names, *cars, step_minutes=60, sun=200, **options, **FEATURES[feature])
        nearest.append(assert_limits_hold(env, names, random))
    assert max(nearest) > 0.99


@pytest.mark.parametrize("site", ["Caltech", "JPL"])
def test_no_action_breaks_a_limit_of_the_real_garages(site):
    from ev_gym.data.benchmark import benchmark_sessions

    days = {"split": "2019-10-07:2019-10-08", "days": 2}
    env = gym.make(f"EVStation-{site}-Garage-v0", car_rewards=True, **days)
    sessions = benchmark_sessions(site.lower())
    ports = sessions["port"][sessions["arrival"] >= "2019-10-07 00:00-07:00"].to_numpy()
    assert assert_limits_hold(env, ports, np.random.default_rng(0)) > 0.999


@support.needs_shared
@pytest.mark.parametrize("site", ["caltech", "jpl"])
def test_the_sites_wiring_is_that_of_the_definition(site):
    network, folder = Network.read(site), support.SHARED / "networks"
    for name, ours in (("nodes", network.nodes), ("ports", network.ports)):
        table = pd.read_csv(folder / f"{name}.csv").query("site == @site").drop(columns="site")
        rows = {tuple(None if pd.isna(v) else v for v in row) for row in table.to_numpy()}
        assert {tuple(vars(each).values())[: table.shape[1]] for each in ours} == rows


def test_fcfs_gives_each_car_in_turn_the_most_that_keeps_every_limit():
    ports = (Port("a", "panel", "AB"), Port("b", "panel", "CA"), Port("c", "panel", "AB"))
    network = Network(200, (Node("panel", "meter", 65),), ports)
    env = wired(network, list("abc"), (0, 9, 80), (0.1, 9, 80), (0.2, 9, 80), **HOURLY)
    observations, table = play(env, FCFS(env))
    # 13² = 10² + x² + 10 x
    assert table["car_energy_kwh"][1][:3] == pytest.approx([10, math.sqrt(94) - 5, 0], abs=1e-5)
    assert env.unwrapped.view(observations[1]).circuit[:4].tolist() == [4, 6, 4, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("main = { line", 'main = { parent = "row", line', "main > row > main form a cycle"),
        ('parent = "main"', 'parent = "mian"', "parent of 'row' must be one of"),
        ('3 = { node = "main"', '3 = { node = "cellar"', "node of port '3' must be one of"),
        ("= 40", "= -40", "line_amps of 'row' must be a number above 0"),
        ("= 40", "= nan", "line_amps of 'row' must be a number"),
        ("= 40", '= "40 A"', "line_amps of 'row' must be a number"),
        ("line_amps = 40", "line_amp = 40", "did you mean 'line_amps'"),
        ("= 40", "= 40, primary_amps = 9", "primary_amps needs ports between two lines"),
        ("1 = {", '1 = { phases = "AB",', "wired in different ways"),
        ("1 = {", '1 = { phases = "AD",', "phases of port '1' must be one of"),
        ("volts = 250", "", "has no volts"),
        ("volts = 250", "volts = 0.23", "volts must be a number from 12"),
        ("volts", "version = 2\nvolts", "upgrade ev-gym"),
        ("[nodes]", "[nodes", "is not TOML"),
    ],
)
def test_a_senseless_network_is_refused_by_its_cause(tmp_path, old, new, message):
    with pytest.raises(OptionError, match=message):
        Network.read(written(tmp_path, TREE.replace(old, new)))


def test_a_session_needs_a_port_of_the_network(tmp_path):
    with pytest.raises(DataError, match="1 sessions use a port that is not in the network: '9'"):
        first_step(written(tmp_path, TREE), ["1", "9"])
    with pytest.raises(DataError, match="needs each session's port"):
        support.station((1, 2, 3), network="caltech")
    with pytest.raises(OptionError, match="no network 'mit'"):
        support.station((1, 2, 3), network="mit")


def test_the_demand_charge_is_paid_as_the_peak_rises():
    """One day of June pays a thirtieth of 60 a kW."""
    env = support.station((0, 9, 14), (1, 9, 3), price=100, demand_eur_per_kw=60, **HOURLY)
    actions = iter([-0.2, 1.0, *[1.0] * 22])
    observations, table = play(env, lambda _: np.full(64, next(actions)))
    assert table["grid_kwh"][:3].tolist() == pytest.approx([4, 13, 0], abs=1e-6)
    assert table["demand_eur"][:3].tolist() == pytest.approx([8, 18, 0])
    assert table["cost_eur"].sum() == pytest.approx(26 + 1.7)
    view = env.unwrapped.view(observations[:3])
    assert view.peak_kw == pytest.approx([0, 4, 13])
    assert view.demand_rate_eur_per_kw == pytest.approx([2, 2, 2])
    assert view.hours_to_end == pytest.approx([24, 23, 22])


@pytest.mark.parametrize(
    ("options", "day", "months"),
    [
        ({"split": "train"}, "2019-06-27", 4 / 30 + 3 / 31),
        ({"split": "val"}, "2019-10-29", 3 / 31),
        ({"split": "test", "days": "month"}, "2020-02-01", 1),
        ({"split": "2019-06-21:2019-07-10", "days": "month"}, "2019-06-21", 10 / 30),
        ({"split": "val", "days": "all", "battery_kwh": 50}, "2019-10-01", 1),
    ],
)
def test_the_steps_demand_costs_sum_to_the_rate_times_the_peak(options, day, months):
    env = gym.make("EVStation-JPL-Garage-v0", **options)
    env.action_space.seed(0)
    table = play(env, lambda _: env.action_space.sample(), day=day)[1]
    peak_kw = 4 * table["grid_kwh"].max()
    assert table["demand_eur"].sum() == pytest.approx(15.51 * months * peak_kw)
    assert env.unwrapped.station.currency == "USD"


def test_calendar_months_tile_a_split_and_a_bill_has_at_most_31_days():
    scenario = gym.make("EVStation-JPL-v0", split="test", days="month").unwrapped.simulator.scenario
    assert scenario.days.astype(str).tolist() == ["2019-11-01", "2019-12-01", "2020-02-01"]
    assert scenario.episodes["days"].tolist() == [30, 31, 29]
    assert scenario.episodes["cars"].sum() == 4113
    with pytest.raises(OptionError, match="at most 31 days"):
        gym.make("EVStation-JPL-Garage-v0", days=32)


@pytest.mark.parametrize("wrapper", [DeadlineGuard, AggregateInterface])
def test_the_wrappers_leave_time_for_cars_that_share_a_line(tmp_path, wrapper):
    """Each car alone could wait for two hours. The row gives them 10 kW together."""
    env = wired(written(tmp_path, TREE), ["1", "2"], (0, 4, 20), (0, 4, 20), **HOURLY)
    table = play(wrapper(env), -1)[1]
    assert table["unmet_kwh"].sum() == pytest.approx(0, abs=0.01)


def test_the_guard_protects_an_urgent_car_from_its_neighbour(tmp_path):
    env = wired(written(tmp_path, TREE), ["1", "2"], (0, 1, 8), (0, 9, 20), **HOURLY)
    assert play(DeadlineGuard(env), 1)[1]["car_energy_kwh"][0][:2] == pytest.approx([8, 2], 1e-3)


def test_a_frame_shows_each_lines_current_and_the_peak(tmp_path):
    """The first car leaves after one step, and the next takes its slot on another circuit."""
    cars, options = [(0, 1, 5), (1, 3, 5)], {"demand_eur_per_kw": 30, "render_mode": "ansi"}
    env = wired(
        written(tmp_path, TREE), ["1", "3"], *cars, unmet_eur_per_kwh=3, **HOURLY, **options
    )
    env.reset(seed=0)
    assert " 0 of 60 A" in env.render()
    env.step(ALL)
    assert all(part in env.render() for part in ("20 of 40 A", "20 of 60 A", "5.0 kW at 1.00 EUR"))
    env.step(ALL)
    assert all(part in env.render() for part in (" 0 of 40 A", "20 of 60 A"))
