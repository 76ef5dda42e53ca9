"""The public interface of the released commits, da7a33d and fc692e4, which only added to it.

Both called themselves 0.1.0. A later release may add to it, and takes nothing away.
"""

KINDS = ("", "-Synthetic", "-Congested", "-Realistic", "-Storage", "-V2G", "-Garage", "-Carbon")
IDS = [f"EVStation-{site}{kind}-v0" for site in ("Caltech", "JPL") for kind in KINDS]

_READING = "source, *, timezone=None, day_first=None, decimal=None, unit=None"
_FETCHING = "url=None, overwrite=False, patience=None"
_SERIES = "column=None, minutes=60, stamps=None"
_PLAYING = "policy, env_id, split=None, *, seed=0, batched=None, wrappers=(), **options"
_CAPPED = "overbook=None, start_kw=None, reserve=None, patience_hours=None"
_MARGINS = "arrivals=None, delay_eur=None, overbook=None"
_PEAK = "discount=None, expected_peak_kw=None, peak_sharing=None"
_RULES = [
    *(f"{name}(env, overbook=1.0)" for name in ("EDF", "FCFS", "LLF")),
    f"CappedLLF(env, {_CAPPED})",
    "CheapestHours(env, overbook=1.0, delay_eur=0.0, caution=0.0)",
    "Random(env, seed=0)",
    "TunedLLF(env, overbook=None)",
    f"ValleyFilling(env, {_CAPPED}, delay_eur=None, caution=None, arrivals=None, "
    "early_hours=None, sun=None, room=None)",
]
_FORECASTING = [
    f"ForecastMPC(env, budget=None, solver=None, {_MARGINS}, *, {_PEAK})",
    f"MilpMPC(env, nodes=20, budget=None, {_MARGINS}, *, {_PEAK})",
]
EXPORTED = {
    "ev_gym": [
        *("Station", "Task", "__version__"),
        *("parallel_env(env_id, **options)", "register_site(path)"),
    ],
    "ev_gym.baselines": [
        *_RULES,
        *_FORECASTING,
        "Oracle(env, solver=None)",
        "Policy(env)",
        f"RobustMPC(env, budget=None, solver=None, interval=None, *, {_MARGINS}, {_PEAK})",
        "ScenarioMPC(env, scenarios=12, *, quantile=None, spread=None, budget=None, "
        f"{_MARGINS}, {_PEAK})",
    ],
    "ev_gym.baselines.rules": _RULES,
    "ev_gym.baselines.model": ["Model(problem, cp, exclusive=None)"],
    "ev_gym.agents": [
        "AGENTS",
        *_FORECASTING,
        "as_policy(model, env)",
        "load(name_or_path, env, *, seed=None, trained_on=None)",
        "load_sb3(path, env, *, guard=False, vecnormalize=None)",
        "shipped(agent=None, env_id=None)",
    ],
    "ev_gym.agents.outlook": ["Outlook(parameters=None)"],
    "ev_gym.cars": [
        "INPUTS",
        "CarInterface(station, *, continuous=False)",
        "make_vec(env_id, num_envs=1024, *, continuous=False, **options)",
        "make_vec_env(env_id, n_envs=1024, seed=None, *, continuous=False, **options)",
    ],
    "ev_gym.experiments": [
        f"evaluate({_PLAYING})",
        "evaluate_suite(policy, seeds=None, split='test')",
        "summarize(days)",
        f"trace({_PLAYING})",
        "write_dataset(dataset_id, policy, env_id, split=None, *, view='plain', continuous=False, "
        "noise=0.0, passes=1, seed=0, overwrite=False, allow_reporting_days=False, progress=..., "
        "**options)",
    ],
    "ev_gym.multi_agent": [
        "EVStationParallelEnv(env_id, **options)",
        "JointPolicy(env, policies, *, batched=False)",
    ],
    "ev_gym.wrappers": [
        *("AggregateInterface(env)", "VectorAggregateInterface(env)"),
        *("DeadlineGuard(env)", "VectorDeadlineGuard(env)"),
        *("ConstraintCost(env, cost='unmet')", "VectorConstraintCost(env, cost='unmet')"),
    ],
    "ev_gym.data": [
        f"read_irradiance({_READING}, {_SERIES})",
        f"read_load({_READING}, {_SERIES})",
        f"read_prices({_READING}, area=None, {_SERIES})",
        f"read_sessions({_READING}, columns=None)",
    ],
    "ev_gym.data.fetch": [
        "Patience(*, timeout_s=60.0, retries=5, wait_s=2.0)",
        "fetch_irradiance(path, latitude, longitude, first_year, last_year, *, slope, azimuth, "
        f"{_FETCHING})",
        f"fetch_prices(path, country, *, {_FETCHING})",
        f"fetch_sessions(path, site, first, last, *, {_FETCHING})",
    ],
    "ev_gym.data.synthetic": ["generate(site, first, last, seed, demand_scale=1.0)"],
    "ev_gym.rendering": ["frame(view, flows, day)", "text(view, flows, day)"],
}
"""The names in each module's `__all__`. A default of `...` stands for any."""

DOCUMENTED = {
    "ev_gym.env": ["EVStationEnv(render_mode=None, numeric_info=False, **options)"],
    "ev_gym.vector": [
        "EVStationVectorEnv(num_envs=1, autoreset_mode=AutoresetMode.NEXT_STEP, threads=1, "
        "render_mode=None, numeric_info=False, copy=True, **options)"
    ],
    "ev_gym.observation": ["View(station, layout, values)"],
    "ev_gym.actions": [
        "allocate_within_limits(view, wanted_kw, key, total_kw, given_kw=None)",
        *("laxity_hours(view)", "most_kw(view)"),
        "to_action(view, kw, battery_kw=0.0, key=None)",
    ],
    "ev_gym.sb3": [
        "make_vec_env(env_id, n_envs=1, seed=None, start_index=0, monitor_dir=None, "
        "wrapper_class=None, env_kwargs=None, vec_env_cls=None, vec_env_kwargs=None, "
        "monitor_kwargs=None, wrapper_kwargs=None, **options)",
        "EVStationVecEnv(envs, monitor_file=None)",
    ],
    "ev_gym.cars": [
        "CarInterface.count(self, observations)",
        "CarInterface.describe(self, cars, forecasts=None)",
        "CarInterface.levels(self, actions, count)",
        "CarInterface.line_up(self, observations, chosen=None)",
        "CarInterface.observe(self, observations, chosen=None)",
        "CarInterface.share_out(self, cars, levels, priority=None)",
        "CarInterface.to_cars(self, cars, actions)",
        "CarInterface.to_station(self, cars, actions)",
    ],
    "ev_gym.wrappers.aggregate": ["FEATURES", "lowest_later_price(view)", "summary(view)"],
    "ev_gym.agents.storage": [
        "Record(*, agent, env_id, seed, env_options=..., settings=..., steps=0, best_step=0, "
        "cpu_seconds=0.0, val_score=None, curve=..., versions=...)",
        "Record.as_json(self)",
    ],
    "ev_gym.experiments.trajectories": ["Trace(steps, cars, actions)"],
    "ev_gym.experiments.suite": ["SuiteScore(score, low, high, scores, tasks, seeds, matrix)"],
    "ev_gym.baselines.forecasting.correction": [
        "ForecastCorrection(parameters=None)",
        "ForecastCorrection.blank(size)",
        "ForecastCorrection.update(self, view, state)",
    ],
    "ev_gym.errors": ["DataWarning", "DataError", "EVGymError", "OptionError"],
    "ev_gym.data.benchmark": [
        "benchmark_sessions(site)",
        "benchmark_prices()",
        "benchmark_irradiance()",
    ],
    "ev_gym.data.tariffs": [
        "Tariff(seasons, currency=None)",
        "Tariff.prices(self, first, last, zone)",
        "Season(*, weekday, weekend=None, start='01-01')",
    ],
    "ev_gym.baselines": [
        "Policy.batched",
        "Policy.models",
        "Policy.blank(self, size)",
        "Policy.decide(self, view, state)",
        "Policy.predict(self, observation, state=None, episode_start=None, deterministic=True)",
    ],
    "ev_gym.agents.outlook": [
        "Outlook.blank(size)",
        "Outlook.update(self, view, state)",
    ],
    "ev_gym.station": [
        "Station",
        *(f"Station.{name}" for name in ("actions", "features", "has_battery", "has_v2g", "pv_kw")),
        *(f"Station.{name}" for name in ("step_hours", "steps_per_hour")),
        *(f"Station.{name}" for name in ("prices_per_hour", "steps_per_price")),
    ],
    "ev_gym.task": ["Task"],
}
"""Further names that the docs and the examples used."""

SCRIPTS = [
    *("ev_gym.__main__", "ev_gym.agents.outlook_fit", "ev_gym.agents.arrivals"),
    *("ev_gym.baselines.forecasting.arrivals", "ev_gym.baselines.forecasting.fitting"),
    *("ev_gym.baselines.mpc.sampling_fit", "ev_gym.experiments.tuning"),
]
EXTRAS = "rl cluster dev tensorboard torchrl multi-agent offline docs"
PATHS = """
    baselines/model.py baselines/tuned.json ev_gym/data/synthetic/parameters.json constraints.txt
    experiments/leaderboard/published.toml experiments/results examples/own_policy.py
    examples/own_station.py examples/train_sb3.py tests/baselines/test_solvers.py
    tests/experiments/leaderboard examples/clone_mpc.py examples/constrained.py
    examples/multi_agent.py examples/train_car_view.py"""

FEATURES = """
    day_sin day_cos weekend hour_elapsed price price_error next_price solar need floor solar_cover
    pressure due_2h due_4h due_8h gain_first gain_mean gain_last gain_uncorrected buy_surely buy
    buy_perhaps"""
CAR_INPUTS = """
    day_sin day_cos price_time_left saturday sunday week_gone price price_error price_bound
    price_in_1h price_in_2h price_in_3h price_in_4h price_in_6h price_in_8h price_in_12h sun
    sun_error sun_in_2h cars total_need total_need_hours level peak room_under_peak demand_rate
    time_to_end need need_hours time_left laxity urgency time_since_arrival limit floor
    fits_this_price need_ahead_hours sun_now sun_in_stay sun_surplus cheapest_price marginal_price
    mean_price time_to_cheapest cheaper_share grid_need cheaper_room line_loading"""
LAYOUT = """
    present need time_to_departure time_since_arrival limit reserve circuit time_of_day time_of_week
    price solar price_forecast price_bound solar_forecast battery peak demand_rate time_to_end"""
VIEW_ARRAYS = """
    present need_kwh hours_to_departure hours_since_arrival limit_kw hour_of_day day_of_week
    price_eur_per_kwh solar_kw price_forecast_eur_per_kwh price_bound_eur_per_kwh solar_forecast_kw
    reserve_kwh battery_kwh minute_of_week charger_kw circuit demand_rate_eur_per_kw headroom_kw
    headroom_forecast_kw hours_to_end interval_price_forecast_eur_per_kwh load_kw load_forecast_kw
    peak_kw spare_solar_kw spare_solar_forecast_kw"""
VIEW = f"{VIEW_ARRAYS} station layout values"
STATION_FEATURES = """
    whole_amps taper stated_plans battery v2g export demand_charge network car_limits load
    price_minutes"""
CAR_INFO = "car_reward car_energy_kwh car_unmet_kwh"
INFO = "cost_eur grid_kwh solar_kwh delivered_kwh unmet_kwh"
EXTENDED_INFO = "export_kwh returned_kwh battery_kwh wear_eur credit_eur"
SUMMARY = """
    days sessions needed_kwh delivered_kwh unmet_kwh cost_eur objective_eur score saving_percent
    unmet_percent worst_case_cost_eur peak_grid_kw solar_percent ms_per_decision fallbacks
    fcfs_objective_eur oracle_objective_eur cut_kwh served_percent"""
COLUMNS = """
    day days sessions fallbacks objective_eur fcfs_objective_eur oracle_objective_eur cost_eur
    worst_case_cost_eur unmet_kwh needed_kwh delivered_kwh grid_kwh solar_kwh peak_grid_kw
    ms_per_decision cut_kwh served_sessions"""
TRACE = {
    "steps": f"day step time price_eur_per_kwh cars cars_kwh battery_action reward {INFO}",
    "cars": "day car slot arrival departure need_kwh cut_kwh delivered_kwh unmet_kwh served "
    "cost_eur demand_eur",
    "actions": "day step time car slot action energy_kwh",
}
DATASET = "dataset_id path episodes steps score ref_min_score ref_max_score"
SESSION_COLUMNS = "arrival departure kwh stated_departure stated_kwh timezone"

AGENTS = ["ppo", "ppo-aggregate", "sac-aggregate", "deepset", "deepset-ppo", "ppo-car"]
_LIMIT = {"overbook": 1.2, "start_kw": 11, "reserve": 1.3, "patience_hours": 0.5}
_WAITING = {"delay_eur": 0.001, "caution": 0.1}
_MPC = {"arrivals": 0.5, "delay_eur": 0.001, "overbook": 1.2, "discount": 0.1}
_MPC |= {"expected_peak_kw": 7, "peak_sharing": 0.3}
POLICIES = {
    **{name: {"overbook": 1.2} for name in ("fcfs", "edf", "llf", "llf-tuned")},
    "cheapest-hours": {"overbook": 1.2, **_WAITING},
    "capped-llf": _LIMIT,
    "valley-filling": {
        **_LIMIT,
        **_WAITING,
        **{"arrivals": 0.4, "early_hours": 0.3, "sun": 0.9, "room": 0.7},
    },
    "random": {"seed": 1},
    "mpc": {"solver": "highs", "interval": 2, **_MPC},
    **{
        name: {"budget": 2.5, "solver": "highs", "interval": 2, **_MPC}
        for name in ("robust-mpc", "robust-mpc-tuned")
    },
    **{
        name: {"budget": 2.5, "solver": "highs", **_MPC}
        for name in ("forecast-mpc", "forecast-mpc-tuned")
    },
    "milp-mpc": {"nodes": 5, "budget": 2.5, **_MPC},
    "scenario-mpc": {"scenarios": 3, "quantile": 0.4, "spread": 0.7, "budget": 2.5, **_MPC},
    "oracle": {"solver": "highs"},
    **{name: {"seed": 1, "trained_on": "EVStation-JPL-v0"} for name in AGENTS},
}
"""Each built-in name, with a value for each of its settings. All but the agents' are attributes."""
SOLVERS = ["flow", "highs", "clarabel", "cvxpy-highs", "direct-clarabel"]
SPLITS = {
    "train": [("2019-05-01", "2019-09-30")],
    "val": [("2019-10-01", "2019-10-31")],
    "test": [("2019-11-01", "2019-12-31"), ("2020-02-01", "2020-02-29")],
    "covid": [("2020-03-01", "2020-05-31")],
    "summer2021": [("2021-05-01", "2021-08-31")],
}

STATION = {
    "grid_kw": 300.0,
    "charger_kw": 86.0,
    "efficiency": 0.9,
    "pv_area_m2": 80.0,
    "pv_efficiency": 0.2,
    "unmet_eur_per_kwh": 1.0,
    "step_minutes": 15,
    "max_stay_hours": 24.0,
    "slots": 64,
    "whole_amps": False,
    "taper_kwh": 0.0,
    "stated_plans": False,
    "battery_kwh": 0.0,
    "battery_kw": 50.0,
    "battery_efficiency": 0.95,
    "battery_wear_eur_per_kwh": 0.005,
    "v2g_depth_kwh": 0.0,
    "v2g_wear_eur_per_kwh": 0.005,
    "export_eur_per_kwh": None,
    "site": "caltech",
    "demand_eur_per_kw": 0.0,
    "network": None,
    "price_minutes": 60,
    "currency": "EUR",
}
FROM_THE_DATA = dict.fromkeys(("has_car_limits", "has_load", "has_carbon_price"), False)
"""Fields of `Station` that `gym.make` sets itself."""
TASK = {
    "split": None,
    "days": 1,
    "price_model": "forecast",
    "price_budget": 6.0,
    "clock": "wall",
    **dict.fromkeys(("sessions", "prices", "irradiance")),
    **dict.fromkeys(("timezone", "prices_timezone", "irradiance_timezone")),
    "synthetic": False,
    "demand_scale": 1.0,
    "load": None,
    "resample": False,
    "car_rewards": False,
    "splits": None,
}

_DATA_FORMATS = """
    --prices --irradiance --timezone --prices-timezone --irradiance-timezone --day-first
    --month-first --decimal --sessions-unit --prices-unit --irradiance-unit --prices-area
    --sessions-column --prices-column --irradiance-column --prices-stamps --irradiance-stamps
    --load --load-column --load-stamps --load-unit"""
_DATA = f"--sessions {_DATA_FORMATS}"
_ROWS, _WORKERS = "--env --split --policy", "--jobs --cluster --timeout"
_ENTRY = "--name --split --seed --redo --method --interface --steps --cpu-seconds --resampled"
_ENTRY += " --no-resampled"
_BOARD = "--results --format --output --json"
_REPRODUCE = f"--site --solar --no-solar --option --plot --json {_DATA}"
_FETCH = "--out --overwrite --url --timeout --retries --json"
COMMANDS = {
    "": "--version",
    "train": "--agent --env --seed --steps --out --split --val-split --option --tensorboard "
    f"--json {_DATA}",
    "suite": f"--policy {_ENTRY} {_WORKERS} {_BOARD}",
    "dataset": f"name {_ROWS} --view --continuous --noise --passes --seed --overwrite --option "
    f"--allow-reporting-days --json {_DATA}",
    "evaluate": f"--env --split --policy --option --seed --plot --day --json {_DATA}",
    "speed": "--only --seconds --ev2gym --json",
    "leaderboard show": f"--alone {_ROWS} {_BOARD}",
    "leaderboard run": f"file --redo {_ROWS} {_WORKERS} {_BOARD}",
    "leaderboard add": f"policy --env {_ENTRY} {_WORKERS} {_BOARD}",
    "leaderboard check": f"--days --results --trust --json {_ROWS} {_WORKERS}",
    "leaderboard publish": f"--redo --dry-run {_ROWS} {_WORKERS}",
    "reproduce monthly": f"--months --budget {_REPRODUCE}",
    "reproduce profile": f"--days {_REPRODUCE}",
    "reproduce budget": f"--week --months --bound {_REPRODUCE}",
    "reproduce runtime": f"--problems {_REPRODUCE}",
    "reproduce bill": f"--site --months --network --no-network --plot --json {_DATA}",
    "data init": f"sessions --out --overwrite --column --unit {_DATA_FORMATS}",
    "data inspect": "file --json --kind --timezone --day-first --month-first --decimal --unit "
    "--area --column --stamps",
    "data refit": "--out --json",
    "data compare": "--split --plot --json",
    "data fetch sessions": f"--site --first --last {_FETCH}",
    "data fetch prices": f"--country {_FETCH}",
    "data fetch irradiance": "--latitude --longitude --first-year --last-year --slope --azimuth "
    + _FETCH,
}
"""Each command's arguments and flags."""
REQUIRED = {
    "train": "--agent",
    "dataset": "name",
    "leaderboard add": "policy",
    "leaderboard check": "--policy",
    "data init": "sessions",
    "data inspect": "file",
}
_CALTECH, _PATIENCE = "--env=EVStation-Caltech-v0", "--timeout=60.0 --retries=5"
DEFAULTS = {
    "train": f"{_CALTECH} --val-split=val --seed=0",
    "evaluate": _CALTECH,
    "suite": "--split=test --results=runs/leaderboard --jobs=1",
    "dataset": f"{_CALTECH} --policy=robust-mpc --view=plain --passes=1",
    "speed": "--seconds=2.0",
    "leaderboard add": "--results=runs/leaderboard --jobs=1",
    "reproduce budget": "--site=caltech --bound=25.0",
    "reproduce runtime": "--site=caltech --problems=15",
    "reproduce bill": "--site=caltech --months=2019-05:2019-06",
    "data init": "--out=site.toml",
    "data compare": "--split=train",
    "data fetch sessions": f"--site=caltech --first=2018-04-01 --last=2019-12-31 {_PATIENCE}",
    "data fetch prices": f"--country=Spain {_PATIENCE}",
    "data fetch irradiance": "--latitude=40.4168 --longitude=-3.7038 --first-year=2018 "
    f"--last-year=2020 --slope=36.0 {_PATIENCE}",
}
FORMATS = "markdown csv latex html json headline"
OUTPUTS = ".md .csv .tex .html .json .png .svg .pdf"
SPEED_PARTS = "steps solver growth start ppo"
INSPECTED = "kind start_utc last_utc timezone warnings"
INSPECTED_SESSIONS = f"{INSPECTED} sessions total_kwh mean_stay_h stated"
INSPECTED_SERIES = f"{INSPECTED} hours missing_hours unit mean min max"
MONTHLY = """
    site month solar sessions days_with_cars fcfs_eur optimal_eur mpc_eur fcfs_unmet_kwh
    optimal_unmet_kwh mpc_unmet_kwh fcfs_objective_eur optimal_objective_eur mpc_objective_eur
    optimal_saving_percent mpc_saving_percent needed_kwh cut_kwh mpc_budget"""
