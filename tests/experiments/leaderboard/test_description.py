import pytest

from ev_gym import agents
from ev_gym.agents.storage import Record
from ev_gym.errors import OptionError
from ev_gym.experiments.leaderboard import description
from ev_gym.experiments.leaderboard.board import CORE
from ev_gym.experiments.policies.catalog import BUILT_IN
from ev_gym.experiments.policies.loading import check_known
from ev_gym.registry import ANY, RECORDED_IDS

HEAD = 'ids = ["EVStation-JPL-v0"]\n'


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "board.toml").write_text(text, encoding)
        return description.read(tmp_path / "board.toml")

    return run


def test_seeds_multiply_only_the_policies_that_take_one(read):
    policies = '["fcfs", "random", "random,seed=4", "a.npz", "run{seed}/best.npz", "my:Policy"]'
    assert [
        (job.spec, job.seed) for job in read(f"{HEAD}seeds = [1, 2]\npolicies = {policies}")
    ] == [
        ("fcfs", None),
        ("random", 1),
        ("random", 2),
        ("random,seed=4", None),
        ("a.npz", None),
        ("run1/best.npz", 1),
        ("run2/best.npz", 2),
        ("my:Policy", 1),
        ("my:Policy", 2),
    ]


def test_groups_inherit_and_each_tasks_jobs_lie_together(read):
    groups = '[[group]]\npolicies = ["fcfs"]\n[[group]]\npolicies = ["edf", "fcfs"]'
    jobs = read(f'{HEAD}splits = ["val", "train"]\n{groups}')
    assert [f"{j.split} {j.name}" for j in jobs] == [
        "val fcfs",
        "val edf",
        "train fcfs",
        "train edf",
    ]


def test_shipped_seeds(read, monkeypatch):
    records = [Record(agent="deepset", env_id="EVStation-JPL-v0", seed=7)]
    monkeypatch.setattr(agents, "shipped", lambda agent, _: records * (agent == "deepset"))
    jobs = read(f'{HEAD}seeds = "shipped"\npolicies = ["deepset", "ppo", "fcfs"]')
    assert [(job.name, job.seed) for job in jobs] == [("deepset", 7), ("fcfs", None)]


def test_names_stay_inside_the_folder_and_apart_on_any_file_system(read):
    names = ["../../a", "A", "a", "a.seed1", "é", "ü"]
    entries = ", ".join(f'{{ name = "{name}", policy = "fcfs" }}' for name in names)
    paths = [job.path for job in read(f"{HEAD}policies = [{entries}]")]
    assert len({str(path).lower() for path in paths}) == len(names)
    assert all(len(path.parts) == 2 and path.name.count(".") == 1 for path in paths)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows(read, encoding):
    assert read(f'{HEAD}policies = [{{ name = "é", policy = "edf" }}]\r\n', encoding)[0].name == "é"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ids = [", "not TOML"),
        ("", "ids must be a list"),
        ("version = 3", "upgrade"),
        (HEAD, "policies must be a list"),
        (HEAD + 'policy = "fcfs"', "unknown key 'policy': did you mean 'policies'"),
        ('ids = ["Mars"]\npolicies = ["fcfs"]', "Unknown environment"),
        (HEAD + 'policies = ["fcfs"]\nsplits = ["later"]', "Unknown split"),
        (HEAD + 'policies = ["fcfs"]\nseeds = [-1]', "A seed must be"),
        (HEAD + 'policies = ["fcfs"]\nseeds = 3', "seeds must be a list"),
        (HEAD + 'policies = ["fcfs"]\noptions = { grid_kw = nan }', "must be a number"),
        (HEAD + 'policies = ["run{seed}.npz"]', "list the seeds"),
        (HEAD + 'policies = [{ policy = "a:b", method = "magic" }]', "method must be one of"),
        (HEAD + 'policies = [{ policy = "a:b", method = "foresight" }]', "Only the oracle"),
        (HEAD + 'policies = [{ policy = "a:b", steps = -1 }]', "steps must be"),
        (HEAD + 'policies = [{ name = "a" }]', "Write a policy as"),
        (HEAD + 'policies = ["fcfs", { name = "fcfs", policy = "edf" }]', "Two policies"),
    ],
)
def test_mistakes_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(OptionError, match=f"board.toml.*{message}"):
        read(text)


def test_the_published_description_covers_every_real_id_and_agent():
    jobs = description.read(description.PUBLISHED)
    for job in jobs:
        check_known(job.spec)
    for name in ("random", "robust-mpc", "forecast-mpc", "oracle"):
        ids = {job.env_id for job in jobs if job.name == name and job.split == "test"}
        assert ids >= set(RECORDED_IDS)
        assert ids - set(RECORDED_IDS) == ({ANY} if name != "robust-mpc" else set())
    for job in (job for job in jobs if "trained_on" in job.policy):
        assert job.env_id not in job.policy


def test_the_published_suite_has_every_built_in_policy_that_can_play_it():
    jobs = [
        j for j in description.read(description.PUBLISHED) if (j.split, j.options) == ("test", {})
    ]
    plain = ("ppo", "ppo-aggregate", "sac-aggregate", "deepset-ppo")
    fewer = dict.fromkeys(plain, CORE[:2]) | {"milp-mpc": CORE[-2:], "generalist": [ANY]}
    for name in BUILT_IN:
        assert {job.env_id for job in jobs if job.name == name} >= set(fewer.get(name, CORE)), name
