"""The size of a step's error, in units of the tolerance."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from llvmlite import ir

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.kernels import compiled
from compartor_nb.interpolation.products import add_product
from compartor_nb.interpolation.state import MEANS, readings
from compartor_nb.interpolation.system import GridSystem
from compartor_nb.interpolation.tape import Tape
from compartor_nb.interpolation.tensors import Tensor
from compartor_nb.native.code import INT, REALS, Code, Number
from compartor_nb.native.expressions import larger
from compartor_nb.network.network import Network

#: A step's error is relative, except below this many molecules or compartments, or below the
#: moment of compartments that hold this share of the grid's reach. A moment that starts from 0
#: would otherwise allow no error at all.
_NEGLIGIBLE, _SMALL_CONTENT = 0.05, 0.05
#: A variance below this share of the squared mean is not resolved: an SD of 0.01 % of the mean.
_SMALL_VARIANCE = 1e-8
#: A variance may be this many times as far off as a mean: its relative error is twice that of
#: the SD, and refinement allows an SD twice the error of a mean.
_VARIANCE_SLACK = 4
#: The factor on ``_NEGLIGIBLE`` for a count that sinks and is amplified again. It stays clear of
#: underflow when squared.
DEPTH = 1e-130
#: The errors of the steps down and up again add up, over dozens of e-folds.
_TIGHTER = 30
#: The keys of the measure's arrays: its rows, the two parts of each row's floor, and the tolerance.
_ROWS, _FLOORS, _TOLERANCE = "measured rows", "floors", "tolerance"


class ErrorMeasure:
    """A step's error in the moments, since the weights themselves oscillate from node to node.

    It is the largest |error| / (|value| + floor) of the means and variances, over the tolerance.
    The bulk counts in ``deep`` have a far lower floor, and so have all moments if N is in it.
    """

    def __init__(
        self,
        network: Network,
        grid: Grid,
        variables: Sequence[str],
        values: Mapping[str, float],
        tolerance: float,
        deep: Collection[str],
    ) -> None:
        # Squares and fourth powers too, or the shape of the contents could go wrong unnoticed.
        names = [
            *variables,
            *(network.total(*[name] * p) for name in network.species for p in (2, 4)),
        ]
        small = [_SMALL_CONTENT * each.highest for each in grid.axes]
        floors = [
            (
                math.prod(map(pow, small, p)) if (p := network.exponents(name)) and any(p) else 0.0,
                _NEGLIGIBLE * (DEPTH if (name if name in network.bulk else "N") in deep else 1.0),
            )
            for name in names
        ]
        self.rows, self.tolerance = len(names), tolerance
        #: What ``record_measure`` is given. N is read by an extra row at the end.
        self.arrays = {
            _ROWS: readings(network, grid, [*names, "N"], values),
            _FLOORS: np.array(floors),
            _TOLERANCE: np.array(tolerance / (_TIGHTER if deep else 1)),
        }


def record_measure(
    tape: Tape, system: GridSystem, error: Tensor, variables: int, measured: int
) -> Tensor:
    """The size of this error of the system's point. The first rows are those of the variables."""
    rows = tape.given(_ROWS, {"v": measured + 1, "r": system.packed["r"]})
    floors = tape.given(_FLOORS, {"v": measured, "part": 2})
    means, spreading = (MEANS, variables) if system.fluctuating else (1, 0)
    result, seen = tape.array({}), []
    with tape.scope():
        for packed in (system.point, error):
            # A row for each of the means, and one for the variances.
            seen.append(moments := tape.scratch({"p": means + 1, "v": measured + 1}))
            add_product(tape, moments.cut("p", 0, means), [rows, packed.cut("p", 0, means)])
            if spreading:
                own = rows.cut("v", 0, spreading)
                sides = own, system.covariance(packed), own.renamed({"r": "c"})
                add_product(tape, moments.at("p", means).cut("v", 0, spreading), sides)
        arrays = *seen, floors, tape.given(_TOLERANCE, {}), result
        tape.call(compiled(_largest_share), means, measured, spreading, *arrays, work=0.0)
    return result


def _largest_share(module: ir.Module) -> ir.Function:
    code = Code(module, "largest_share", INT, [INT] * 3 + [REALS] * 5)
    means, measured, spreading, values, errors, floors, tolerance, result = code.arguments

    def size_of(number: Number) -> Number:
        return code.maths("llvm.fabs.f64", number)

    width, size, worst = measured + 1, size_of(values[measured]), code.variable(0.0)
    with code.range(0, means) as row, code.range(0, measured) as v:
        at, floor = row * width + v, size * floors[2 * v] + floors[2 * v + 1]
        worst.set(larger(size_of(errors[at]) / (size_of(values[at]) + floor), worst.now()))
    with code.range(0, spreading) as v:
        at, mean, small = means * width + v, values[width + v], floors[2 * v]
        floor = _SMALL_VARIANCE * mean * mean + size * small * small + floors[2 * v + 1]
        relative = size_of(errors[at]) / (size_of(values[at]) + floor)
        worst.set(larger(relative / _VARIANCE_SLACK, worst.now()))
    result[0] = worst / tolerance[0]
    return code.end()
