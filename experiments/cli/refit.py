"""`ev-gym data refit` and `ev-gym data compare`: fit the synthetic days, and judge the fit."""

from pathlib import Path
from typing import Annotated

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
