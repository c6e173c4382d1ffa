"""Tallies the SBML reader against the SBML semantic suite, or against libRoadRunner on BioModels.

    python -m benchmarks.sbml semantic FOLDER     the suite's cases/semantic
    python -m benchmarks.sbml biomodels FOLDER    a folder for each model, with its SBML file

Both have deterministic answers. Those are the means at ``state_order=1``, with so many molecules
that rounding does not show.
"""

import argparse
import multiprocessing
import re
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd

from compartor_nb import CompartorError, Model

#: Molecules of the most plentiful species: a thousandth of what a count may be.
PLENTY = 1e12
RTOL = 1e-9
#: Of a variable's largest value. Two stiff integrators differ by less.
AGREEMENT = 1e-3
#: None is round: at the very time T, a trigger `time > T` has acted here but not in libRoadRunner.
TIMES = np.linspace(0, 10.007, 21)
#: Each parameter and size is changed by up to this factor.
CHANGE = 1.25


def read(path, largest):
    scale = 10.0 ** np.floor(np.log10(PLENTY / (largest if 0 < largest < np.inf else 1)))
    return Model.from_sbml(path, molecules_per_unit=scale), scale


def own_name(model, name):
    """With the underscore that a reserved id gets."""
    renamed = re.search(rf"^# The SBML id {name} is (\w+) here", model.to_text(), re.MULTILINE)
    return renamed[1] if renamed else name


def means(model, times, names, params=None):
    names = [own_name(model, name) for name in names]
    params = {own_name(model, name): value for name, value in (params or {}).items()}
    solution = model.solve(times, params, rtol=RTOL, state_order=1)
    return [solution.mean(name) for name in names]


def semantic_case(folder):
    (settings,) = folder.glob("*-settings.txt")
    pairs = (line.split(":") for line in settings.read_text().splitlines() if ":" in line)
    settings = {key: value.replace(",", " ").split() for key, value in pairs}
    path = max(folder.glob("*-sbml-l*.xml"))
    document = libsbml.readSBMLFromFile(str(path))
    species = {each.getId(): each for each in document.getModel().getListOfSpecies()}
    header, *rows = next(folder.glob("*-results.csv")).read_text().strip().splitlines()
    table = np.array([row.split(",") for row in rows], dtype=float)
    times, truth = (
        table[:, 0],
        pd.DataFrame(table[:, 1:], columns=header.replace(",", " ").split()[1:]),
    )
    amounts = truth[[name for name in truth if name in species]].abs().to_numpy()
    given = [max(each.getInitialAmount(), 0) for each in species.values()]
    model, scale = read(path, np.nanmax([*amounts.flat, *given, 0]))
    if not settings["duration"]:
        return "refused", "The case asks for no time course."
    names = settings["variables"]
    sizes = {n: species[n].getCompartment() for n in names if n in settings["concentration"]}
    sizes = {n: size for n, size in sizes.items() if has_size(document.getModel(), size)}
    wanted = [*names, *sizes.values()]
    found = dict(zip(wanted, means(model, times, wanted), strict=True))
    absolute, relative = (float(settings[key][0]) for key in ("absolute", "relative"))
    for name in names:
        values = found[name] / (scale if name in species else 1)
        values = values / found[sizes[name]] if name in sizes else values
        close = np.isclose(values, truth[name], relative, absolute, equal_nan=True)
        if not close.all():
            at = close.argmin()
            return "wrong", f"{name} at {times[at]:g}: {values[at]:.8g}, not {truth[name][at]:.8g}"
    return "right", ""


def has_size(model, compartment):
    return model.getCompartment(compartment).getSpatialDimensionsAsDouble() != 0


def changed_values(model):
    """For each parameter and size that the file gives as a number, by a seeded factor."""
    random, values = np.random.default_rng(0), {}
    for part in (*model.getListOfParameters(), *model.getListOfCompartments()):
        name, is_size = part.getId(), isinstance(part, libsbml.Compartment)
        value = part.getSize() if is_size else part.getValue()
        is_set = model.getRuleByVariable(name) or model.getInitialAssignmentBySymbol(name)
        if np.isfinite(value) and not is_set:
            values[name] = value * CHANGE ** random.uniform(-1, 1)
            (part.setSize if is_size else part.setValue)(values[name])
    return values


def by_roadrunner(document, names):
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = RTOL, 1e-14
    runner.integrator.maximum_num_steps = 1_000_000
    return np.array(runner.simulate(times=TIMES.tolist(), selections=names)).T


def biomodel(folder):
    path = min(folder.glob("*.xml"))
    # Refusals come before the slower reference is started. At this scale no count is too large.
    Model.from_sbml(path, molecules_per_unit=1e-9)
    document = libsbml.readSBMLFromFile(str(path))
    sbml = document.getModel()
    species = [each.getId() for each in sbml.getListOfSpecies()]
    names = list(dict.fromkeys([*species, *(r.getVariable() for r in sbml.getListOfRules())]))
    try:
        truths = {"as published": by_roadrunner(document, names)}
        params = changed_values(sbml)
        truths["with parameters changed"] = by_roadrunner(document, names)
    except RuntimeError as error:
        return "no reference", str(error)
    largest = max(np.abs(each[: len(species)]).max(initial=0) for each in truths.values())
    model, scale = read(path, largest)
    params = {
        name: value for name, value in params.items() if own_name(model, name) in model.params
    }
    for (how, truth), given in zip(truths.items(), (None, params), strict=True):
        for name, found, true in zip(names, means(model, TIMES, names, given), truth, strict=True):
            unit = scale if name in species else 1
            # A species may also be off by the one molecule that it is rounded to.
            allowed = AGREEMENT * np.nanmax(np.abs(true)) + (1 / scale if name in species else RTOL)
            if not np.isclose(found / unit, true, 0, allowed, equal_nan=True)[1:].all():
                gap = np.nanmax(np.abs(found / unit - true)[1:])
                return "wrong", f"{name} {how}: off by {gap:.3g} of {np.abs(true).max():.3g}"
    return "right", ""


def judged(judge, folder):
    warnings.simplefilter("ignore")
    try:
        return judge(folder)
    except CompartorError as error:
        is_reading = re.match(r"[^:]*\.xml: ", str(error))
        return "refused" if is_reading else "refused by the closure", str(error)
    except Exception as error:
        return "crashed", repr(error)


def outcomes(judge, folders, seconds):
    """In one other process, which is started anew when a model takes too long."""
    pool = multiprocessing.Pool(1)
    for folder in folders:
        try:
            yield folder, *pool.apply_async(judged, (judge, folder)).get(seconds)
        except multiprocessing.TimeoutError:
            pool.terminate()
            pool = multiprocessing.Pool(1)
            yield folder, "out of time", ""
    pool.terminate()


def main():
    judges = {"semantic": semantic_case, "biomodels": biomodel}
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.sbml", description="Prints tallies."
    )
    parser.add_argument("suite", choices=judges)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=20, help="the limit for each model")
    parser.add_argument("--only", default="", help="a regular expression for the models' names")
    options, tally = parser.parse_args(), Counter()
    folders = [
        each
        for each in sorted(options.folder.iterdir())
        if any(each.glob("*.xml")) and re.search(options.only, each.name)
    ]
    for folder, outcome, detail in outcomes(judges[options.suite], folders, options.seconds):
        tally[outcome] += 1
        print(folder.name, outcome, detail.partition("\n")[0], sep="\t", flush=True)
    print("\n| outcome | models |\n|---|---|")
    for outcome, count in tally.most_common():
        print(f"| {outcome} | {count} |")


if __name__ == "__main__":
    main()
