"""Search for better constants: python docs/measure/tune.py [corrections.check._MARGIN ...]

Each is moved up and down in turn, and a move is kept if it lowers the cost. The result is then
scored on other seeds, since a gain that is not repeated there is chance. No file is changed.
"""

import sys
import warnings
from contextlib import ExitStack

import numpy as np
from scores import changed, constant, scores

USUAL = (
    "corrections.check._MARGIN",
    "corrections.check._LIFT",
    "corrections.finest._STEEP",
    "corrections.finest._STEEP_PER_NAT",
)
STEPS = (1.3, 1.1)
LEAST_GAIN = 0.003
# A feature lost in one scene of a hundred costs as much as 3% more error everywhere.
LOST, INVENTED, MOST_INVENTED = 3.0, 10.0, 0.04


def cost(found):
    *errors, kept, invented = found.values()
    excess = max(invented - MOST_INVENTED, 0)
    return np.mean(np.log(errors)) + LOST * (1 - kept) + INVENTED * excess


def scored(values, seed=1):
    with ExitStack() as stack:
        for path, value in values.items():
            stack.enter_context(changed(path, value))
        return scores(seed)


def search(values):
    best = cost(scored(values))
    for step in STEPS:
        for path in values:
            for factor in (step, 1 / step):
                trial = values | {path: values[path] * factor}
                if (found := cost(scored(trial))) < best - LEAST_GAIN:
                    values, best = trial, found
                    break
    return values


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The spectrum of|x has")
    start = {f"_estimator.{each}": constant(f"_estimator.{each}") for each in sys.argv[1:] or USUAL}
    end = search(start)
    for path, value in end.items():
        print(f"{path}: {start[path]:.3g} -> {value:.3g}")
    for seed in 1, 2:
        for name, values in ("before", start), ("after", end):
            found = scored(values, seed)
            cells = ", ".join(f"{key} {value:.3f}" for key, value in found.items())
            print(f"seed {seed}, {name}: cost {cost(found):.3f}; {cells}")
