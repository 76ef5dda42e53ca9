"""Warnings as a command shows them."""

import sys
import warnings


def show_warnings_once() -> None:
    """From now on, print each warning as one line. A command may load its data several times."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.showwarning = show
