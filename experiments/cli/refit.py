"""`ev-gym data refit`, `compare` and `stations`: fit what is generated, and judge the fit."""

from pathlib import Path
from typing import Annotated

import typer

from ev_gym.experiments.cli.flags import flag, plot_flag, split_flag
from ev_gym.experiments.cli.output import JsonFlag, console, print_json, progress_bar
from ev_gym.experiments.plots.saving import check_figure_path, save_figure
from ev_gym.experiments.tables import number, text_table


def refit(
    out: Annotated[
        Path | None, flag("Write the parameters here, and leave the package's own as they are.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit the models behind the -Synthetic ids to the train split."""
    from ev_gym._util.files import write_text
    from ev_gym.data.synthetic import fitting, parameters

    models = fitting.fit()
    try:
        same = parameters.agree(models, parameters.shipped())
    except (OSError, KeyError, ValueError):  # refitting is the remedy for a lost or damaged file
        same = False
    target = out or parameters.SHIPPED
    written = out is not None or not same
    if written:
        write_text(target, parameters.dumps(models))
        parameters.shipped.cache_clear()
    if as_json:
        print_json({"path": str(target), "written": written, "equals_shipped": same})
    else:
        verdict = "equals" if same else "differs from"
        action = "Wrote" if written else "Kept"
        print(f"The fit {verdict} the shipped parameters. {action} {target}.")


def compare(
    split: Annotated[str, split_flag("These days are compared.")] = "train",
    plot: Annotated[Path | None, plot_flag("the comparison")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare synthetic days with real ones: sessions, prices, sun and the policies' scores."""
    from ev_gym.experiments.data import realism

    check_figure_path(plot)
    with progress_bar(shares=True) as bar:
        task = bar.add_task("Scoring the policies", total=1)
        samples = realism.collect(split, lambda share: bar.advance(task, share))
    report = realism.report(samples)
    if as_json:
        print_json(report)
    else:
        columns = {}
        for site, pair in samples.items():
            for kind in pair:
                figures = dict(report[site][kind])
                scores = {f"score of {name}": each for name, each in figures.pop("scores").items()}
                columns[f"{site}\n{kind}"] = figures | scores
        names = next(iter(columns.values()))
        rows = ([name, *(number(each[name], 1) for each in columns.values())] for name in names)
        console().print(text_table(["", *columns], rows))
    if plot:
        save_figure(realism.draw(samples), plot)


def stations(
    sites: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SITE]...", help="Site files or ids. By default the two garages."),
    ] = None,
    plot: Annotated[Path, plot_flag("the stations")] = Path("stations.png"),
    credit: Annotated[str, flag("A line under the picture that names the data's sources.")] = "",
) -> None:
    """Draw generated stations of EVStation-Any-v0 beside real ones."""
    from ev_gym.experiments.plots import stations

    check_figure_path(plot)
    save_figure(stations.draw(sites or stations.GARAGES, credit), plot)
    console(stderr=True).print(f"Drew the stations in {plot}")
