"""What a model was trained behind is replayed when it is scored, or the model is refused."""

import copy
import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box, Dict
from typer.testing import CliRunner

from ev_gym import cars
from ev_gym.agents import as_policy, load_sb3
from ev_gym.errors import DataError, OptionError, PolicyWarning
from ev_gym.experiments.cli.main import app
from ev_gym.experiments.policies.loading import make_policy, own_module, parts, runs_code
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.wrappers import AggregateInterface, DeadlineGuard, VectorAggregateInterface

sb3 = pytest.importorskip("stable_baselines3")

from stable_baselines3.common import vec_env  # noqa: E402
from stable_baselines3.common.monitor import Monitor  # noqa: E402

ID, DAY = "EVStation-Caltech-v0", "2019-10-01"
OPTIONS = {"split": (DAY, DAY), "step_minutes": 60}


@pytest.fixture(scope="module")
def bench():
    return Bench(ID, **OPTIONS)


@pytest.fixture
def env(bench):
    return copy.deepcopy(bench.env)


def lively(env, algorithm=sb3.PPO, policy="MlpPolicy", **settings):
    """A model whose actions vary with what it sees, as a new one's hardly do."""
    model = algorithm(policy, env, seed=0, **settings)
    if hasattr(model.policy, "action_net"):
        model.policy.action_net.weight.data *= 100
    return model


def briefly_trained(envs):
    return lively(envs, n_steps=32, batch_size=32 * envs.num_envs, n_epochs=1).learn(1)


def played_eur(model, envs):
    """The true objective of the day, in SB3's own loop over the wrappers themselves."""
    obs, state, done, total = envs.reset(), None, np.ones(1, bool), 0.0
    while not total or not done[0]:
        action, state = model.predict(obs, state, done * (state is None), deterministic=True)
        obs, _, done, (info, *_) = envs.step(action)
        total += info["cost_eur"] + info["unmet_kwh"] + 1e-12
    return pytest.approx(total, rel=1e-4)


def scored_eur(bench, policy):
    return bench.run(policy)["objective_eur"].item()


class Needs(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = Dict({"need": Box(0, 1e4, (64,)), "hour": Box(0, 24, (1,))})

    def observation(self, obs):
        view = self.unwrapped.view(obs)
        return {"need": view.need_kwh, "hour": view.hour_of_day[None]}


class Shaped(gym.Wrapper):
    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        return obs, 3 * reward, *rest


STATELESS = {
    "rescale-action": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    "rescale-observation": lambda env: wrappers.RescaleObservation(env, *np.float32([-1, 1])),
    "same-spaces": lambda env: wrappers.TransformAction(env, lambda a: -abs(a), None),
    "dict": Needs,
    "discrete": lambda env: wrappers.DiscretizeAction(AggregateInterface(env), 5),
    "under-the-interface": lambda env: AggregateInterface(STATELESS["same-spaces"](env)),
    "guard-and-rewards": lambda env: wrappers.NormalizeReward(Shaped(DeadlineGuard(env))),
}


@pytest.mark.parametrize("name", STATELESS)
@pytest.mark.mostly_slow(4)
def test_a_stateless_wrapper_is_replayed(bench, env, name):
    policy = "MultiInputPolicy" if name == "dict" else "MlpPolicy"
    model = lively(STATELESS[name](env), policy=policy)
    expected = played_eur(model, model.get_env())
    assert scored_eur(bench, as_policy(model, model.get_env())) == expected
    assert scored_eur(Bench(ID, wrappers=[STATELESS[name]], **OPTIONS), model) == expected


def test_the_wrappers_of_a_vector_environment_are_replayed(bench):
    class Model:
        def predict(self, obs, **_):
            return 1 + np.tanh(obs @ np.linspace(-1, 1, obs.shape[1]))[:, None], None

    envs = VectorAggregateInterface(gym.make_vec(ID, 3, **OPTIONS))
    envs = wrappers.vector.RescaleAction(envs, np.float32(0), np.float32(2))
    envs = wrappers.vector.TransformObservation(envs, lambda obs: obs[:, ::-1].copy())
    envs = wrappers.vector.NormalizeObservation(envs)
    envs.reset(seed=0)
    for _ in range(20):
        envs.step(envs.action_space.sample())
    scored = scored_eur(bench, as_policy(Model(), envs))
    envs.update_running_mean = False
    obs, total, done = envs.reset()[0], 0.0, [False]
    while not done[0]:
        obs, rewards, done, _, _ = envs.step(Model().predict(obs)[0])
        total -= rewards[0]
    assert scored == pytest.approx(total, rel=1e-4)


def test_gymnasiums_statistics_are_replayed_frozen(bench, env):
    env = wrappers.NormalizeObservation(AggregateInterface(env))
    env.reset(seed=0)
    model = lively(env, n_steps=32, batch_size=32, n_epochs=1).learn(1)
    count, scored = env.obs_rms.count, scored_eur(bench, as_policy(model, env))
    assert env.obs_rms.count == count
    env.update_running_mean = False
    assert scored == played_eur(model, model.get_env())


@pytest.mark.parametrize("wrapper", [gym.Wrapper, DeadlineGuard, AggregateInterface])
def test_vecnormalize_is_replayed_and_never_forgotten(bench, env, tmp_path, wrapper):
    envs = vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: wrapper(env)]), clip_obs=2.0)
    model, path = briefly_trained(envs), tmp_path / "model.zip"
    model.save(path)
    envs.save(tmp_path / "stats.pkl")
    text = f"{path},vecnormalize={tmp_path / 'stats.pkl'},guard={wrapper is DeadlineGuard}"
    policies = (as_policy(model, envs), make_policy(text, bench.env))
    scores = [scored_eur(bench, policy) for policy in policies]
    envs.training = False
    assert scores == [played_eur(model, envs)] * 2

    with pytest.raises(OptionError, match="vecnormalize=FILE"):
        load_sb3(path, bench.env)
    with pytest.raises(OptionError, match="trained behind VecNormalize"):
        as_policy(sb3.PPO.load(path), envs.venv)
    for bare in (model, sb3.PPO.load(path)):
        with pytest.raises(OptionError, match="as_policy"):
            bench.run(bare)


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
@pytest.mark.parametrize("norm_obs", [False, True])
def test_only_normalized_observations_need_the_statistics(
    bench, env, tmp_path, algorithm, norm_obs
):
    envs = vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: env]), norm_obs=norm_obs)
    small = {"n_steps": 16, "batch_size": 16} if algorithm == "PPO" else {"buffer_size": 32}
    getattr(sb3, algorithm)("MlpPolicy", envs, **small).learn(16).save(tmp_path / "model.zip")
    if norm_obs:
        with pytest.raises(OptionError, match="trained behind VecNormalize"):
            load_sb3(tmp_path / "model.zip", bench.env)
    else:
        assert scored_eur(bench, load_sb3(tmp_path / "model.zip", bench.env)) > 0


def test_vecnormalize_is_replayed_on_the_car_view(bench, env, tmp_path):
    envs = vec_env.VecNormalize(cars.make_vec_env(ID, 64, **OPTIONS))
    model = briefly_trained(envs)
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "stats.pkl")

    def by_hand(obs):
        seen = interface.observe(obs[None])
        inputs = envs.normalize_obs(seen.inputs)
        actions = model.predict(inputs, deterministic=True)[0] if len(inputs) else np.zeros(0)
        return interface.to_station(seen, actions)[0]

    interface = cars.CarInterface(bench.station)
    loaded = load_sb3(tmp_path / "model.zip", env, vecnormalize=tmp_path / "stats.pkl")
    scores = [scored_eur(bench, policy) for policy in (as_policy(model, envs), loaded)]
    assert scores == [pytest.approx(scored_eur(bench, by_hand))] * 2
    with pytest.raises(OptionError, match="vecnormalize=FILE"):
        load_sb3(tmp_path / "model.zip", env)


def test_the_command_takes_the_statistics_and_the_guard(bench, env, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    envs = vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: DeadlineGuard(env)]))
    model = briefly_trained(envs)
    model.save("a,b.zip")
    envs.save("stats.json")
    text = "a,b.zip,guard=true,vecnormalize=stats.json"
    assert parts(text) == ("a,b.zip", {"guard": True, "vecnormalize": "stats.json"})
    assert (runs_code(text), own_module(text)) == (True, None)
    flags = ["--split", f"{DAY}:{DAY}", "--option", "step_minutes=60", "--json", "--policy", text]
    out = CliRunner().invoke(app, ["evaluate", *flags], catch_exceptions=False).stdout
    envs.training = False
    assert json.loads(out)[0]["objective_eur"] == played_eur(model, envs)
    flags = [*flags[:4], "--policy", "a,b.zip,vecnormalize=stats.json", "--policy", text]
    out = CliRunner().invoke(app, ["evaluate", *flags], catch_exceptions=False).stdout
    assert out.count("is scored without the deadline guard") == 1

    vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: AggregateInterface(env)])).save("other.pkl")
    for name, error, message in (
        ("absent.pkl", DataError, "no file"),
        ("a,b.zip", DataError, "holds no VecNormalize"),
        ("other.pkl", OptionError, "saved with"),
    ):
        with pytest.raises(error, match=message):
            load_sb3("a,b.zip", env, vecnormalize=name)


class Smoothed(gym.ActionWrapper):
    last = 0

    def action(self, action):
        self.last = (self.last + action) / 2
        return self.last


class Peeking(gym.ObservationWrapper):
    def observation(self, obs):
        return obs + np.float32(self.unwrapped.simulator.states["step"][0])


class Muted(gym.Wrapper):
    def step(self, action):
        return self.env.step(np.minimum(action, 0))


class VecDoubled(vec_env.VecEnvWrapper):
    def reset(self):
        return 2 * self.venv.reset()

    def step_wait(self):
        obs, *rest = self.venv.step_wait()
        return 2 * obs, *rest


def in_sb3(wrapper, *arguments):
    return lambda env: wrapper(vec_env.DummyVecEnv([lambda: env]), *arguments)


UNREPLAYABLE = {
    "FrameStackObservation": lambda env: wrappers.FrameStackObservation(env, 2),
    "DelayObservation": lambda env: wrappers.DelayObservation(env, 1),
    "TimeAwareObservation": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 99)),
    "StickyAction": lambda env: wrappers.StickyAction(env, 0.001),
    "VecFrameStack": in_sb3(vec_env.VecFrameStack, 2),
    "VecDoubled": in_sb3(VecDoubled),
    **{wrapper.__name__: wrapper for wrapper in (Smoothed, Peeking, Muted)},
}


@pytest.mark.parametrize("name", UNREPLAYABLE)
def test_what_cannot_be_replayed_is_refused_by_name(env, name):
    wrapped = UNREPLAYABLE[name](env)
    with pytest.raises(OptionError, match=rf"^{name} changes .* wrappers=\["):
        as_policy(lively(wrapped), wrapped)


def test_the_remedy_for_vecframestack_is_right(env):
    model = lively(UNREPLAYABLE["VecFrameStack"](env))
    stack = [lambda env: wrappers.FrameStackObservation(env, 2, padding_type="zero")]
    bench = Bench(ID, wrappers=[*stack, wrappers.FlattenObservation], **OPTIONS)
    assert scored_eur(bench, model) == played_eur(model, model.get_env())


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_trial_leaves_the_environment_and_its_log_alone(env, tmp_path):
    wrapped = Shaped(Monitor(env, str(tmp_path / "log")))
    obs, log = wrapped.reset(seed=0)[0], (tmp_path / "log.monitor.csv").read_text()
    as_policy(lively(gym.make(ID)), wrapped)
    assert (env.simulator.observe()[0] == obs).all()
    assert (tmp_path / "log.monitor.csv").read_text() == log
    with (tmp_path / "own").open("w") as wrapped.file, pytest.warns(match="could not be tried"):
        as_policy(lively(gym.make(ID)), wrapped)
    wrapped.close()


@pytest.mark.parametrize("name", ["rescale-action", "rescale-observation"])
def test_other_bounds_are_refused_without_their_wrapper(bench, env, tmp_path, name):
    lively(STATELESS[name](env)).save(tmp_path / "model.zip")
    model = sb3.PPO.load(tmp_path / "model.zip")
    for use in (
        lambda: bench.run(model),
        lambda: as_policy(model, env),
        lambda: load_sb3(tmp_path / "model.zip", env),
    ):
        with pytest.raises(OptionError, match=rf"has {name.removeprefix('rescale-')}s in shape"):
            use()


def test_a_bare_model_does_not_lose_its_wrappers_in_silence(bench, env):
    with pytest.raises(OptionError, match="trained behind DeadlineGuard"):
        bench.run(lively(DeadlineGuard(env)))
    with pytest.warns(match="trained behind TransformAction"):
        bench.run(lively(STATELESS["same-spaces"](env)))


@pytest.mark.parametrize("wrapper", [gym.Wrapper, AggregateInterface])
@pytest.mark.parametrize(
    ("trained_on", "more"),
    [(ID, {"unmet_eur_per_kwh": 5}), (ID, {"charger_kw": 400}), ("EVStation-JPL-v0", {})],
)
def test_a_model_from_another_station_is_scored_on_this_one(bench, env, wrapper, trained_on, more):
    training = wrapper(gym.make(trained_on, **OPTIONS, **more))
    model = lively(training)
    expected = played_eur(model, vec_env.DummyVecEnv([lambda: wrapper(env)]))
    assert scored_eur(bench, as_policy(model, training)) == expected


def test_a_model_of_other_quantities_is_refused(bench):
    training = AggregateInterface(gym.make(ID, **OPTIONS, battery_kwh=10))
    with pytest.raises(OptionError, match="other observations or actions"):
        bench.run(as_policy(lively(training), training))


class Eager:
    def predict(self, obs, **_):
        return np.ones((len(obs), 1)), None


@pytest.mark.parametrize(
    ("make", "more", "idle"),
    [
        (partial(cars.make_vec_env, continuous=True), {"battery_kwh": 10}, "battery"),
        (partial(cars.make_vec_env, continuous=True), {"v2g_depth_kwh": 5}, "vehicle-to-grid"),
        (
            lambda env_id, **options: AggregateInterface(gym.make(env_id, **options)),
            {"v2g_depth_kwh": 5, "export_eur_per_kwh": 0.01},
            "vehicle-to-grid",
        ),
    ],
)
def test_an_interface_that_leaves_something_idle_warns_once_in_all(make, more, idle):
    elsewhere = Bench(ID, **OPTIONS, **more, grid_kw=100)
    for trained in (more, {}):
        with pytest.warns(PolicyWarning, match=f"no use of this station's {idle}") as caught:
            policy = as_policy(Eager(), make(ID, **OPTIONS, **trained))
            elsewhere.run(policy), elsewhere.run(policy)
        assert len(caught) == 1


def test_a_model_warns_of_a_demand_charge_that_its_training_lacked():
    policy = as_policy(Eager(), cars.make_vec(ID, **OPTIONS))
    with pytest.warns(PolicyWarning, match="no use of this station's demand charge"):
        Bench(ID, **OPTIONS, demand_eur_per_kw=10).run(policy)
    billed = OPTIONS | {"demand_eur_per_kw": 10}
    Bench(ID, **billed, grid_kw=100).run(as_policy(Eager(), cars.make_vec(ID, **billed)))


def test_a_loaded_model_warns_too_but_not_of_what_it_can_use(tmp_path):
    env = gym.make(ID, **OPTIONS, battery_kwh=10, v2g_depth_kwh=5)
    for name, wrapper in {"plain": gym.Wrapper, "aggregate": AggregateInterface}.items():
        lively(wrapper(env)).save(tmp_path / f"{name}.zip")
    with pytest.warns(PolicyWarning, match=r"station's vehicle-to-grid \(v2g\)\.") as caught:
        load_sb3(tmp_path / "plain.zip", env, guard=True)
        load_sb3(tmp_path / "aggregate.zip", env)
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["RecurrentPPO", "TQC", "TRPO", "CrossQ", "ARS"])
@pytest.mark.slow
def test_the_models_of_sb3_contrib_are_scored(env, tmp_path, name):
    contrib = pytest.importorskip("sb3_contrib")
    small = {"buffer_size": 1} if name in ("TQC", "CrossQ") else {}
    small |= {"zero_policy": False} if name == "ARS" else {}
    policy = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    model = getattr(contrib, name)(policy, AggregateInterface(env), seed=0, **small)
    if name in ("RecurrentPPO", "TRPO"):
        model.policy.action_net.weight.data *= 1000
    model.save(tmp_path / "model.zip")
    loaded = load_sb3(tmp_path / "model.zip", env)
    assert type(loaded.model) is type(model)
    days = Bench(ID, (DAY, "2019-10-05"), step_minutes=60).run(loaded)
    assert np.isnan(days["ms_per_decision"]).any()  # some were played in a batch
    for day in days.itertuples():
        own = AggregateInterface(gym.make(ID, split=(day.day, day.day), step_minutes=60))
        assert day.objective_eur == played_eur(model, vec_env.DummyVecEnv([lambda own=own: own]))


@pytest.mark.parametrize("name", ["QRDQN", "RecurrentPPO"])
def test_on_the_car_view_only_a_model_with_a_memory_is_refused(bench, tmp_path, name):
    contrib = pytest.importorskip("sb3_contrib")
    envs = cars.make_vec_env(ID, 64, **OPTIONS)
    if name == "QRDQN":
        model = contrib.QRDQN("MlpPolicy", envs, buffer_size=1)
    else:
        model = contrib.RecurrentPPO("MlpLstmPolicy", envs, n_steps=2)
    model.save(tmp_path / "model.zip")
    loaded = load_sb3(tmp_path / "model.zip", bench.env)
    if name == "QRDQN":
        assert scored_eur(bench, loaded) == scored_eur(bench, as_policy(model, envs))
    else:
        with pytest.raises(OptionError, match="RecurrentPPO has a memory"):
            bench.run(loaded)
