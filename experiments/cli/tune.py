"""`ev-gym tune`: a rule's or an MPC's settings for a site."""

import contextlib
import sys
from typing import Annotated

from ev_gym.experiments.cli.flags import flag


def tune(
    env: Annotated[str, flag("A site's .toml file, which names train.", "--env", metavar="FILE")],
    policy: Annotated[str, flag("A rule or an MPC.", metavar="NAME")] = "forecast-mpc",
) -> None:
    """Choose a policy's settings on a site's train and val, and print them for --policy."""
    from ev_gym.experiments.tuning import tune_site

    with contextlib.redirect_stdout(sys.stderr):  # each trial is reported
        text = tune_site(policy, env)
    print(text)
