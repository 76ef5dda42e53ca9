"""Writes the table of policies and features in docs/policies.md, from the policies' contracts."""

import re
from pathlib import Path

from ev_gym.experiments.policies.catalog import BUILT_IN, BuiltIn
from ev_gym.station import FEATURES

PAGE = Path(__file__).parents[1] / "policies.md"
BLOCK = re.compile(r"(?<=<!-- contracts -->\n).*(?=<!-- /contracts -->)", re.DOTALL)
WORDS = {"models": "yes", "idle": "idle", "refuses": "no"}


def cell(record: BuiltIn, feature: str) -> str:
    if record.agent is None:
        return WORDS[record.factory.contract.answer(feature)]
    usual, trained = (record.agent.contract(frozenset(s)).answer(feature) for s in ((), [feature]))
    return WORDS[usual] + "\\*" * (usual != trained)


def table() -> str:
    """Policies with equal answers share a row."""
    rows: dict[tuple[str, ...], list[str]] = {}
    for name, record in BUILT_IN.items():
        rows.setdefault(tuple(cell(record, each) for each in FEATURES), []).append(f"`{name}`")
    lines = [["Policy", *(name.replace("_", " ") for name in FEATURES)]]
    lines += [["---"] * len(lines[0]), *([", ".join(names), *row] for row, names in rows.items())]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    PAGE.write_text(BLOCK.sub(lambda _: table(), PAGE.read_text("utf-8")), "utf-8")
