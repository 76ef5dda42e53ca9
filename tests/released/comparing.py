"""How what was stored then is compared with what is found now."""

import json
from pathlib import Path

import numpy as np
import pytest

NOT_IN_A_RECORD = {"format", "version", "sha256"}


def read_json(path):
    return json.loads(Path(path).read_bytes())


def read_arrays(path):
    with np.load(path) as arrays:
        return dict(arrays)


def holds(new, old):
    """Whether `new` has all that `old` has. Its dicts may have further keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-9, abs=2e-6) if isinstance(old, float) else old)


def assert_same_arrays(now, then):
    for name, array in then.items():
        np.testing.assert_allclose(now[name], array, rtol=1e-5, atol=1e-4, err_msg=name)


def assert_resumed(after, before, budget):
    """`after` is what `ev-gym train --json` printed, and `before` the interrupted run's record."""
    assert after["resumed_at"] == before["steps"] < budget <= after["steps"]
    assert after.keys() >= before.keys() - NOT_IN_A_RECORD | {"weights", "picture"}
    assert holds(after, {name: before[name] for name in ("agent", "env_id", "seed", "env_options")})
    settings = list(after["settings"].values())  # a migration may rename one
    assert all(value in settings for value in before["settings"].values())
    assert holds(after["curve"][: len(before["curve"])], before["curve"])
    assert after["curve"][-1]["step"] == after["steps"]
    assert after["curve"][-1]["val_score"] is not None
    assert after["val_score"] >= before["val_score"]


def assert_same_rows(tables, stored_tables):
    """Each stored table is among `tables`, with all its figures. Its words may have changed."""
    for old in stored_tables:
        (new,) = (t for t in tables if all(t[k] == old[k] for k in ("env_id", "split", "options")))
        assert holds(new, {key: old[key] for key in old.keys() - {"rows", "verdict", "remark"}})
        rows = {row["name"]: row for row in new["rows"]}
        for row in old["rows"]:
            assert holds(rows[row["name"]], row), (rows[row["name"]], row)
