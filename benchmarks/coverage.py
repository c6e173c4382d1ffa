"""How often the 95 % intervals of fits hold the true values.

The data come from closed forms and plain NumPy, and never from the package's own simulator.
"""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measure import table
from compartor_nb import Model, examples

BURSTS = examples.bursty_expression()
ADDER = examples.adder()
YULE = Model.parse("species X \n [x] -> [x] + [x] @ r \n r = 1 \n initial 100 [0]")
MAKING = Model.parse("species mRNA \n [x] -> [x + 1] @ k \n [x] -> [x - 1] @ x \n k = 10")
LOGISTIC = Model.parse("""
    bulk Z
    Z -> 2 Z @ r * Z
    Z -> 0 @ r * Z^2 / K
    r = 1
    K = 1e9
    initial Z = 1000000
""")
K, B, SETS = 2, 3.0, 200
METHODS = ("likelihood", "moments", "simulated moments")


def bursts(random, cells, times):
    """From none at t = 0, a count is the sum of Binomial(k, 1 - exp(-t)) geometric ones."""
    t = np.repeat(np.linspace(0.4, 4, times) if times > 1 else [math.inf], cells)
    terms = random.binomial(K, -np.expm1(-t))
    counts = np.where(terms, random.negative_binomial(np.maximum(terms, 1), 1 / (1 + B)), 0)
    return pd.DataFrame({"t": t, "mRNA": counts} if times > 1 else {"mRNA": counts})


def adder_line(random, cycles, added=1.0, cv=0.2):
    """One line of descent, so that each cycle begins where the last one ended."""
    birth, rows = added, []
    for size in random.gamma(cv**-2, added * cv**2, cycles + 30):
        rows.append((birth, birth + size))
        birth = (birth + size) / 2
    return pd.DataFrame(rows[30:], columns=["V at birth", "V at end"])


def yule_course(random, rate=0.85):
    sizes = [100]
    for _ in range(8):
        sizes.append(sizes[-1] + random.negative_binomial(sizes[-1], math.exp(-rate / 2)))
    return pd.DataFrame({"t": np.arange(1, 9) / 2, "N": sizes[1:]})


def of_cells(cells, times, method, random):
    data, start = bursts(random, cells, times), {"k": 1.5, "b": 2}
    fit = BURSTS.fit(data, list(start), rows="cells", method=method, params=start, **_quick(random))
    return fit, {"k": K, "b": B}


def of_wider_cells(cells, random):
    data = pd.DataFrame({"mRNA": random.negative_binomial(10, 1 / 3, cells)})
    return MAKING.fit(data, ["k"], rows="cells", **_quick(random)), {"k": 20}


def of_cycles(cycles, random):
    data, start = adder_line(random, cycles), {"D": 1.3, "cv": 0.15}
    fit = ADDER.fit(data, list(start), rows="cycles", params=start, **_quick(random))
    return fit, {"D": 1, "cv": 0.2}


def of_course(random):
    return YULE.fit(yule_course(random), ["r"], **_quick(random)), {"r": 0.85}


def of_measured_course(random):
    """A billion cells, whose own fluctuations are nothing beside a tenth of error in measuring."""
    times = np.arange(1.0, 13)
    seen = 1e9 / (1 + 999 * np.exp(-times)) * random.gamma(100, 0.01, len(times))
    fit = LOGISTIC.fit(pd.DataFrame({"t": times, "Z": seen}), ["r", "K"], **_quick(random))
    return fit, LOGISTIC.params


def _quick(random):
    return {"starts": 1, "seed": int(random.integers(2**31)), "progress": False}


DESIGNS = {
    **{
        f"{cells} cells at {times}, {method}": partial(of_cells, cells, times, method)
        for method in METHODS
        for times in (1, 10)
        for cells in (10, 100, 1000)
    },
    "30 cells at 10, moments": partial(of_cells, 30, 10, "moments"),
    "100 cells that scatter 3 times as much": partial(of_wider_cells, 100),
    "100 cycles along one line": partial(of_cycles, 100),
    "one culture at 8 times": of_course,
    "one culture, measured to 10 %": of_measured_course,
}
#: Designs whose credible intervals are tried too, on half as many data sets, with so many steps.
SAMPLED, STEPS = ("100 cells at 1, likelihood", "100 cells at 10, moments"), 25


def trial(design, is_sampled, seed):
    """For each parameter whether its interval holds and whether it is open; and any warning."""
    with warnings.catch_warnings(action="ignore"):
        fit, truth = DESIGNS[design](np.random.default_rng([seed, len(design)]))
        ends = (fit.sample(STEPS, seed=seed) if is_sampled else fit).intervals
    held = [ends[name][0] <= value <= ends[name][1] for name, value in truth.items()]
    is_open = [ends[name][0] == 0 or ends[name][1] == math.inf for name in truth]
    return [*held, np.mean(is_open), bool(fit.warnings)]


def shares(design, sets, is_sampled=False, mapped=map):
    return np.mean(list(mapped(partial(trial, design, is_sampled), range(sets))), axis=0)


def run(options):
    rows, sets = [], round(SETS * options.share)
    wanted = [(name, name, sets, False) for name in DESIGNS]
    wanted += [(f"{name}: credible", name, sets // 2, True) for name in SAMPLED]
    with ProcessPoolExecutor(options.jobs) as pool:
        for label, design, sets, is_sampled in wanted:
            if any(part in label for part in options.only or [""]):
                *held, is_open, warned = shares(design, sets, is_sampled, pool.map)
                held = ", ".join(f"{each:.3f}" for each in held)
                rows.append((label, sets, held, f"{is_open:.2f}", f"{warned:.2f}"))
                print(*rows[-1], sep=" | ", flush=True)
    table(["design", "data sets", "intervals that hold", "open", "with a warning"], rows)
