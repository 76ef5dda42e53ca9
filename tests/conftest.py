"""Lets several test processes run side by side, each on one thread, and picks the slow tests."""

import gc
import os
from collections import Counter

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, and all processes must give a test the same name."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is `mostly_slow(n)`, only every nth case is quick."""
    seen = Counter()
    for item in items:
        if mark := item.get_closest_marker("mostly_slow"):
            if seen[item.function] % mark.args[0]:
                item.add_marker("slow")
            seen[item.function] += 1


def pytest_collection_finish():
    """The garbage collector need not walk through all the imported libraries again and again."""
    gc.collect()
    gc.freeze()
