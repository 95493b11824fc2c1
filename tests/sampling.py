"""A pytest plugin: which cases run without --full, so that the suites stay quick."""

import os

SIMULATED = "HOSTCUDA_HOME" in os.environ


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="every case in every place")


def _is_sampled(portable, place):
    """Whether a test runs in this place for just one of its cases.

    Every case runs on NumPy in float64, and on a strict device in float32. Under hostcuda,
    test_device.py reaches every value of every option.
    """
    return place == "strict-float64" or (portable and SIMULATED)


def pytest_collection_modifyitems(config, items):
    seen, kept, dropped = set(), [], []
    for item in items:
        place = item.callspec.params.get("xp") if hasattr(item, "callspec") else None
        portable = item.path.name == "test_portable.py"
        if portable and place is None:
            dropped.append(item)  # it uses no GPU, and runs in its own module
            continue
        sampled = _is_sampled(portable, place) and not config.getoption("--full")
        key = (item.function, place) if sampled else item.nodeid
        (dropped if key in seen else kept).append(item)
        seen.add(key)
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept
