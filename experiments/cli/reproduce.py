"""`ev-gym reproduce`: published experiments, each as a table and a figure."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ev_gym.errors import DataWarning, OptionError
from ev_gym.experiments.cli.data_options import with_data_options
from ev_gym.experiments.cli.flags import FlagGroup, Options, flag, plot_flag
from ev_gym.experiments.cli.output import JsonFlag, console, print_json, progress_bar
from ev_gym.experiments.plots.saving import check_figure_path, save_figure
from ev_gym.experiments.reproduce import paper
from ev_gym.splits import parse_day, periods

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ev_gym.experiments.reproduce.inputs import PaperInputs
    from ev_gym.experiments.reproduce.tables import Text

reproduce = typer.Typer(
    help="Run the paper's experiments, on the files given and otherwise on the benchmark's data.",
    no_args_is_help=True,
)


Sites = Annotated[
    str | None,
    flag("caltech or jpl. By default both, or caltech with --sessions.", metavar="NAME"),
]
Site = Annotated[str, flag("caltech or jpl.", metavar="NAME")]
Months = Annotated[
    str | None,
    flag("As in 2019-01:2019-03. By default the paper's, or else all.", metavar="FIRST:LAST"),
]
Solar = Annotated[bool, flag("Whether the station has its panels.", "--solar/--no-solar")]
Plot = Annotated[
    Path | None,
    plot_flag("the figure", "By default reproduce-EXPERIMENT.png, or none with --json."),
]


class _Reporter:
    """Says which data an experiment runs on, then prints and draws its results."""

    def __init__(self, plot: Plot = None, as_json: JsonFlag = False) -> None:
        check_figure_path(plot)
        self._plot, self._as_json = plot, as_json
        self.sources: dict[str, str] = {}
        self.currency = "EUR"
        self._changes: list[str] = []

    def say(self, text: Any) -> None:
        console(stderr=self._as_json).print(text)

    def load(
        self, site: str | None, data: dict[str, Any], pairs: list[str] | None, *, solar: bool
    ) -> list["PaperInputs"]:
        from ev_gym.experiments.policies.loading import read_settings
        from ev_gym.experiments.reproduce.inputs import PaperInputs

        if site is None and "sessions" in data:
            site = "caltech"
            message = "The sessions get Caltech's chargers and dates. For JPL's, give --site jpl."
            warnings.warn(message, DataWarning, stacklevel=2)
        self._changes = pairs or []
        names = paper.SITES if site is None else [site.lower()]
        sites = [PaperInputs(name, data, read_settings(self._changes)) for name in names]
        self.sources = sites[0].describe(solar=solar)
        self.currency = sites[0].currency
        for kind, source in self.sources.items():
            self.say(f"{kind.capitalize()}: {source}")
        for inputs in sites:
            station = inputs.station
            self.say(
                f"Station: {inputs.paper.name}, {station.charger_kw:g} kW chargers, "
                f"{station.grid_kw:g} kW cap, {station.step_minutes}-minute steps on the UTC clock"
                + "".join(f", {pair}" for pair in self._changes)
            )
        return sites

    def rows(self, table: "pd.DataFrame") -> list[dict[Any, Any]]:
        about = {"currency": self.currency, "data": self.sources}
        return [row | about for row in table.to_dict("records")]

    def show(
        self, document: Any, text: Callable[..., "Text"], draw: Callable[..., "Figure"], *found: Any
    ) -> None:
        """Print the JSON `document` or else the `text` of what was `found`, and draw that.

        `draw` has the name of its experiment, which the figure's file gets by default.
        """
        from ev_gym.experiments.reproduce.figures import credit

        if self._as_json:
            print_json(document)
        else:
            for part in text(*found):
                self.say(part)
        if self._plot or not self._as_json:
            path = self._plot or Path(f"reproduce-{draw.__name__}.png")
            figure = draw(*found)
            names = [f"{kind}: {Path(source).name}" for kind, source in self.sources.items()]
            credit(figure, " · ".join(names + self._changes))
            save_figure(figure, path)
            console(stderr=True).print(f"Drew {path}")


ReportFlags = Annotated[_Reporter, FlagGroup(_Reporter)]


@reproduce.command()
@with_data_options
def monthly(
    data: dict[str, Any],
    site: Sites = None,
    months: Months = None,
    solar: Annotated[
        bool | None, flag("Only with, or only without. By default both.", "--solar/--no-solar")
    ] = None,
    budget: Annotated[
        float | None, flag("MPC's Γ, in hours. By default the site's tuned one.", metavar="HOURS")
    ] = None,
    option: Options = None,
    *,
    report: ReportFlags,
) -> None:
    """FCFS, the offline optimum and online MPC in each month, with and without solar."""
    import pandas as pd

    from ev_gym.experiments.reproduce import figures, tables
    from ev_gym.experiments.reproduce.inputs import parse_months
    from ev_gym.experiments.reproduce.monthly import monthly

    period = None if months is None else parse_months(months)
    suns = (False, True) if solar is None else (solar,)
    table = pd.concat(
        monthly(inputs, period, solar=suns, budget=budget, track=_track)
        for inputs in report.load(site, data, option, solar=any(suns))
    )
    report.show(report.rows(table), tables.monthly, figures.monthly, table, report.currency)


@reproduce.command()
@with_data_options
def profile(
    data: dict[str, Any],
    site: Sites = None,
    days: Annotated[
        str | None,
        flag("UTC days. By default the paper's, or else the busiest.", metavar="FIRST:LAST"),
    ] = None,
    solar: Solar = False,
    option: Options = None,
    *,
    report: ReportFlags,
) -> None:
    """Grid power against price, hour by hour, for FCFS and the optimum."""
    period = None if days is None else periods(days if ":" in days else (days, days))[0]
    import pandas as pd

    from ev_gym.experiments.reproduce import figures, tables
    from ev_gym.experiments.reproduce.profile import profile

    table = pd.concat(
        profile(inputs, period, solar=solar)
        for inputs in report.load(site, data, option, solar=solar)
    )
    report.show(report.rows(table), tables.profile, figures.profile, table, report.currency)


@reproduce.command()
@with_data_options
def budget(
    data: dict[str, Any],
    site: Site = "caltech",
    week: Annotated[
        str | None,
        flag("The table's first day. By default a week of about 215 sessions.", metavar="DAY"),
    ] = None,
    months: Months = None,
    bound: Annotated[
        float, flag("How far a price may stray from the nominal one.", metavar="PERCENT")
    ] = paper.BOUND_PERCENT,
    solar: Solar = False,
    option: Options = None,
    *,
    report: ReportFlags,
) -> None:
    """Nominal and worst-case cost for Γ = 0, 15 and 30 in a week, and the curve over many."""
    day = None if week is None else parse_day(week)
    from ev_gym.experiments.reproduce import figures, tables
    from ev_gym.experiments.reproduce.budget import JUDGE_BUDGET, trade_off
    from ev_gym.experiments.reproduce.inputs import parse_months

    period = None if months is None else parse_months(months)
    (inputs,) = report.load(site, data, option, solar=solar)
    report.say(f"Price bound: {bound:g}% of each price")
    result = trade_off(inputs, period, day, bound_percent=bound, solar=solar, track=_track)
    document = {
        "site": inputs.site,
        "solar": solar,
        "bound_percent": bound,
        "worst_case_budget": JUDGE_BUDGET,
        "week": str(result.week),
        "sessions": result.sessions,
        "table": result.table.reset_index().to_dict("records"),
        "weeks": result.weeks,
        "curve": result.curve.reset_index().to_dict("records"),
        "currency": report.currency,
        "data": report.sources,
    }
    report.show(document, tables.budget, figures.budget, result, report.currency)


@reproduce.command()
@with_data_options
def runtime(
    data: dict[str, Any],
    site: Site = "caltech",
    problems: Annotated[int, flag("How many to time for each size.", metavar="N")] = 15,
    solar: Solar = False,
    option: Options = None,
    *,
    report: ReportFlags,
) -> None:
    """CPU time for one of MPC's problems with 10, 25 and 50 cars, with each solver."""
    from ev_gym.experiments.reproduce import figures, tables
    from ev_gym.experiments.reproduce.runtime import runtime

    (inputs,) = report.load(site, data, option, solar=solar)
    table = runtime(inputs, problems, solar=solar, track=_track)
    report.show(report.rows(table), tables.runtime, figures.runtime, table)


@reproduce.command()
@with_data_options
def bill(
    data: dict[str, Any],
    site: Site = "caltech",
    months: Annotated[
        str, flag("As in 2019-07 or 2019-07:2019-09.", metavar="FIRST:LAST")
    ] = "2019-05:2019-06",
    network: Annotated[
        bool | None,
        flag(
            "Keep the site's lines' limits. By default only without --sessions.",
            "--network/--no-network",
        ),
    ] = None,
    *,
    report: ReportFlags,
) -> None:
    """Each month's least bill under a demand charge, beside Caltech Netlab's published one."""
    from ev_gym.experiments.reproduce import figures, tables
    from ev_gym.experiments.reproduce.bill import bills
    from ev_gym.experiments.reproduce.inputs import PaperInputs, parse_months, recorded_months

    if others := data.keys() - {"sessions", "timezone"}:
        raise OptionError(
            f"The published setting has its own tariff and no solar: leave out --{min(others)}."
        )
    inputs = PaperInputs(site.lower(), data)
    network = "sessions" not in data if network is None else network
    report.sources = inputs.describe(solar=False) | {"prices": "sce-tou-ev-4"}
    report.currency = "USD"
    report.say(f"Sessions: {report.sources['sessions']}")
    report.say(f"Station: {inputs.paper.name}, {'with' if network else 'without'} its network")
    periods = recorded_months(inputs, parse_months(months))
    table = bills(inputs.site, inputs.sessions, periods, network=network, track=_track)
    report.show(report.rows(table), tables.bill, figures.bill, table)


def _track(items: Sequence[Any]) -> Iterator[Any]:
    with progress_bar() as bar:
        yield from bar.track(items, description="Running")
