"""Each experiment's results as text and tables for a terminal."""

from collections.abc import Iterator

import pandas as pd
from rich.table import Table

from ev_gym.experiments.reproduce import paper
from ev_gym.experiments.reproduce.budget import JUDGE_BUDGET, MIN_WEEKS, TradeOff
from ev_gym.experiments.reproduce.figures import title
from ev_gym.experiments.reproduce.runtime import BUDGET
from ev_gym.experiments.tables import Columns, number, record_table

Text = Iterator[Table | str]


def _table(rows: pd.DataFrame, columns: Columns) -> Table:
    return record_table(rows.to_dict("records"), columns)


def monthly(table: pd.DataFrame, currency: str) -> Text:
    """The lines and tables that show the result of `monthly.monthly`."""
    columns = {
        "month": ("Month", None),
        "days_with_cars": ("Days", 0),
        "sessions": ("Cars", 0),
        "fcfs_eur": (f"FCFS\n{currency}", 2),
        "optimal_eur": (f"Optimum\n{currency}", 2),
        "optimal_saving_percent": ("saves\n%", 1),
        "mpc_eur": (f"MPC\n{currency}", 2),
        "mpc_saving_percent": ("saves\n%", 1),
        "unmet": ("Unmet kWh\nFCFS/opt./MPC", None),
    }
    unmet = table.filter(like="_unmet_kwh").itertuples(index=False)
    table = table.assign(unmet=["/".join(f"{round(kwh, 1):g}" for kwh in row) for row in unmet])
    for (site, solar), rows in table.groupby(["site", "solar"]):
        yield f"\n{title(site, solar)}; MPC with Γ = {rows['mpc_budget'].iloc[0]:g}"
        yield _table(rows, columns)
        if (savings := rows.filter(like="_saving_percent").dropna()).size:
            optimal, mpc = savings.mean()
            theirs = paper.SITES[str(site)].mean_saving_percent
            yield (
                f"Mean of months ({len(savings)}): the optimum saves {optimal:z.1f}%, and MPC "
                f"{mpc:z.1f}%." + ("" if solar else f" The paper has {theirs:g}% for the optimum.")
            )
        if (cut_kwh := rows["cut_kwh"].sum()) >= 0.05:
            yield f"Needs were cut by {cut_kwh:,.1f} kWh, which no charger could give in the stay."
    yield "\nMoney is the grid's bill. Savings also count the penalty for unmet energy."
    yield "Days are those on which a car came, and so show a month that is recorded in part."


def profile(table: pd.DataFrame, currency: str) -> Text:
    """The lines and tables that show the result of `profile.profile`."""
    columns = {
        "hour": ("Hour, UTC", None),
        "price_eur_per_mwh": (f"Price\n{currency}/MWh", 2),
        "fcfs_kw": ("FCFS\nkW", 1),
        "optimal_kw": ("Optimum\nkW", 1),
    }
    table = table.assign(hour=table["time_utc"].str[:16].str.replace("T", " "))
    for (site, solar), rows in table.groupby(["site", "solar"]):
        yield f"\n{title(site, solar)}: power from the grid"
        yield _table(rows, columns)


def budget(result: TradeOff, currency: str) -> Text:
    """The lines and tables that show the result of `budget.trade_off`."""
    columns: dict[str, tuple[str, int | None]] = {
        "budget": ("Γ", 0),
        "nominal_eur": (f"Nominal\n{currency}", 2),
        "nominal_change_percent": ("change\n%", 2),
        "worst_case_eur": (f"Worst case\n{currency}", 2),
        "worst_case_change_percent": ("change\n%", 2),
        "unmet_kwh": ("Unmet\nkWh", 1),
    }
    theirs = pd.DataFrame(paper.BUDGET_TABLE_EUR, index=["paper_nominal", "paper_worst"]).T
    beside = {"paper_nominal": ("The paper, EUR:\nnominal", 2), "paper_worst": ("worst\ncase", 2)}
    yield f"\nThe week from {result.week}, {result.sessions:,} sessions"
    yield _table(result.table.join(theirs).reset_index(), columns | beside)

    curve, wider = result.curve.reset_index(), {}
    for name, column in columns.items():
        wider[name] = column
        if f"{name}_low" in curve and len(result.weeks) >= MIN_WEEKS:
            ends = zip(curve[f"{name}_low"], curve[f"{name}_high"], strict=True)
            curve[f"{name}_ends"] = [f"{number(a, 2)} to {number(b, 2)}" for a, b in ends]
            wider[f"{name}_ends"] = ("95%\ninterval", None)
    yield f"\nAll weeks ({len(result.weeks)}), Mondays {result.weeks[0]} to {result.weeks[-1]}"
    yield _table(curve, wider)
    if len(result.weeks) < MIN_WEEKS:
        yield f"Intervals need at least {MIN_WEEKS} weeks."
    yield f"Every worst case is for Γ = {JUDGE_BUDGET}. Costs include any penalty for unmet energy."


def runtime(table: pd.DataFrame) -> Text:
    """The lines and tables that show the result of `runtime.runtime`."""
    medians = table.pivot_table("median_ms", "cars", "solver", sort=False)
    columns: dict[str, tuple[str, int | None]] = {"cars": ("Cars", 0)}
    columns |= {solver: (f"{solver}\nms", 2) for solver in medians.columns}
    medians["paper"] = 1000 * pd.Series(paper.SOLVE_SECONDS)
    problems = table["problems"].iloc[0]
    yield f"\nCPU time to build and solve with Γ = {BUDGET:g}: the median of {problems} problems"
    yield _table(medians.reset_index(), columns | {"paper": ("The paper\nms", 0)})
    yield f"Largest relative gap between solvers' objectives: {table['objective_gap'].max():.0e}"
    yield "The paper's times are Gurobi's, on another machine."


def bill(table: pd.DataFrame) -> Text:
    """The lines and tables that show the result of `bill.bills`."""
    columns = {
        "month": ("Month", None),
        "sessions": ("Cars", 0),
        "peak_kw": ("Peak\nkW", 1),
        "demand_usd": ("Demand\nUSD", 2),
        "published_demand_usd": ("published", 2),
        "total_usd": ("Bill\nUSD", 2),
        "published_usd": ("published", 2),
        "difference_percent": ("Difference\n%", 3),
    }
    yield _table(table, columns)
    cut_kwh, unmet_kwh = table["cut_kwh"].sum(), table["unmet_kwh"].sum()
    yield (
        f"Needs were cut by {cut_kwh:,.1f} kWh to what 6.656 kW can give in 12 hours or less, as "
        f"in the published setting. Of the rest, {unmet_kwh:,.1f} kWh are unmet."
    )
