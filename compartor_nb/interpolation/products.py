"""Records products of tensors. Jumps factor by species, and are never multiplied out.

Several factors are multiplied two at a time. Each such product is a call of BLAS where it is
large enough and has the form of a matrix product, and plain loops otherwise.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from compartor_nb.budget import PER_ENTRY, PER_LOOPED, PER_PRODUCT
from compartor_nb.interpolation.kernels import LOOPS, compiled, linear_algebra, multiply_add
from compartor_nb.interpolation.tape import Tape
from compartor_nb.interpolation.tensors import Tensor

#: With fewer multiplications than this, loops are done before BLAS has started.
_FEWEST_FOR_BLAS = 100
#: Loops over neighbouring entries are about this much faster, which repays a copy.
_FEWEST_READINGS = 4


def add_product(tape: Tape, target: Tensor, factors: Sequence[Tensor], scale: float = 1.0) -> None:
    """Sums over the axes that the target lacks, and repeats along those that it alone has."""
    if not all(tensor.size for tensor in (target, *factors)):
        return
    with tape.scope():
        left = [_without_lone_axes(factor) for factor in factors]
        target = _without_lone_axes(target)
        for index, factor in enumerate(left):
            kept = _needed([factor], [target, *left[:index], *left[index + 1 :]])
            if len(left) > 1 and len(kept) < len(factor.lengths):
                left[index] = _product(tape, [factor], kept)
        while len(left) > 2:
            pair, left = _cheapest_pair(left, target)
            left.append(_product(tape, pair, _needed(pair, [target, *left])))
        _add(tape, target, left, scale)


def set_product(tape: Tape, target: Tensor, factors: Sequence[Tensor], scale: float = 1.0) -> None:
    """For a target without gaps."""
    tape.clear(target)
    add_product(tape, target, factors, scale)


def _without_lone_axes(tensor: Tensor) -> Tensor:
    for label in [label for label, length in tensor.lengths.items() if length == 1]:
        tensor = tensor.at(label, 0)
    return tensor


def _lengths(tensors: Sequence[Tensor]) -> dict[str, int]:
    return {label: length for each in tensors for label, length in each.lengths.items()}


def _needed(factors: Sequence[Tensor], others: Sequence[Tensor]) -> dict[str, int]:
    """The axes of a product that are used later. Those that all its factors have come first."""
    later, lengths = _lengths(others), _lengths(factors)
    labels = sorted(lengths, key=lambda label: any(label not in f.lengths for f in factors))
    return {label: lengths[label] for label in labels if label in later}


def _cheapest_pair(factors: list[Tensor], target: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """The two to multiply first, and the rest: the least work, if the product is no larger."""

    def parted(chosen: tuple[int, int]) -> tuple[list[Tensor], list[Tensor]]:
        return [factors[i] for i in chosen], [f for i, f in enumerate(factors) if i not in chosen]

    def cost(chosen: tuple[int, int]) -> tuple[int, int]:
        pair, rest = parted(chosen)
        growth = math.prod(_needed(pair, [target, *rest]).values()) - max(f.size for f in pair)
        return max(growth, 0), math.prod(_lengths(pair).values())

    return parted(min(itertools.combinations(range(len(factors)), 2), key=cost))


def _product(tape: Tape, factors: Sequence[Tensor], lengths: Mapping[str, int]) -> Tensor:
    result = tape.scratch(lengths)
    with tape.scope():
        _add(tape, result, factors, 1.0)
    return result


def _add(tape: Tape, target: Tensor, factors: Sequence[Tensor], scale: float) -> None:
    """For one factor or two."""
    first, *others = sorted(factors, key=lambda factor: -factor.size)
    summed = {label: n for label, n in first.lengths.items() if label not in target.lengths}
    if others:
        (second,) = others
    elif summed and first.size >= _FEWEST_FOR_BLAS:
        # A sum is a product with ones.
        second = _product(tape, [tape.reals(1.0)], summed)
    else:
        second = tape.reals(1.0)
    batch = [label for label in first.lengths if label in second.lengths and label not in summed]
    each = math.prod(n for label, n in _lengths([first, second]).items() if label not in batch)
    if summed and each >= _FEWEST_FOR_BLAS:
        _add_by_blas(tape, target, first, second, scale, batch)
    else:
        _add_by_loops(tape, target, first, second, scale)


def _add_by_loops(tape: Tape, target: Tensor, first: Tensor, second: Tensor, scale: float) -> None:
    last = _by_stride(target)[-1:]
    first, second = (_running_along(tape, factor, last, target) for factor in (first, second))
    tensors = [target, first, second]
    loops = [[n, *(t.strides.get(a, 0) for t in tensors)] for a, n in _lengths(tensors).items()]
    # The innermost loop takes the shortest steps through the target, and then the first factor.
    loops.sort(key=lambda loop: (loop[1] or math.inf, loop[2]))
    nest: list[list[int]] = []
    for loop in loops:
        if nest and loop[1:] == [nest[-1][0] * stride for stride in nest[-1][1:]]:
            nest[-1][0] *= loop[0]
        else:
            nest.append(loop)
    if nest and nest[0][2:] == [0, 1]:
        # The kernel is fastest with the second factor as the one that stands still.
        tensors, nest = [target, second, first], [[n, t, b, a] for n, t, a, b in nest]
    inner = [*nest, *[[1, 0, 0, 0]] * LOOPS][:LOOPS]
    layout = tape.integers(*itertools.chain(*reversed(inner)))
    work = PER_LOOPED * math.prod(loop[0] for loop in inner)
    for moved in _unrolled(tensors, nest[LOOPS:]):
        tape.call(compiled(multiply_add), layout, tape.reals(scale), *moved, work=work)


def _running_along(tape: Tape, factor: Tensor, last: list[str], target: Tensor) -> Tensor:
    """A factor that is read many times over is first copied into the order of the target."""
    is_strided = any(factor.strides.get(label, 1) != 1 for label in last)
    if not is_strided or target.size < _FEWEST_READINGS * max(factor.size, _FEWEST_FOR_BLAS):
        return factor
    order = sorted(factor.lengths, key=lambda label: -target.strides.get(label, math.inf))
    return _product(tape, [factor], {label: factor.lengths[label] for label in order})


def _unrolled(tensors: Sequence[Tensor], loops: Sequence[Sequence[int]]) -> Iterator[list[Tensor]]:
    """The tensors at each turn of these loops, of which each is a length and their strides."""
    if not loops:
        yield list(tensors)
        return
    (length, *strides), *inner = loops
    for index in range(length):
        pairs = zip(tensors, strides, strict=True)
        yield from _unrolled([t._replace(offset=t.offset + index * s) for t, s in pairs], inner)


def _add_by_blas(
    tape: Tape, target: Tensor, first: Tensor, second: Tensor, scale: float, batch: list[str]
) -> None:
    """One matrix product for each index of the ``batch`` axes. ``first`` is the larger factor."""
    lengths = _lengths([first, second])
    rows, columns = (
        [a for a in _by_stride(side) if a in target.lengths and a not in batch]
        for side in (first, second)
    )
    summed = [label for label in _by_stride(first) if label not in target.lengths]
    if len(target.lengths) > len(batch + rows + columns) or not _matrix(target, rows, columns):
        # Its last axis had best be the target's, for the loops that add it.
        ordered = columns + rows if _by_stride(target)[-1] in rows else rows + columns
        result = tape.scratch({label: lengths[label] for label in batch + ordered})
        _add_by_blas(tape, result, first, second, 1.0, batch)
        _add_by_loops(tape, target, result, tape.reals(1.0), scale)
        return
    first, second = (
        factor
        if _matrix(factor, *sides)
        else _product(tape, [factor], {a: lengths[a] for a in batch + sides[0] + sides[1]})
        for factor, sides in ((first, (rows, summed)), (second, (summed, columns)))
    )
    # BLAS goes down the columns of its result, and takes a vector as its second factor.
    if columns and (not rows or target.joint_stride(rows) != 1):
        first, second, rows, columns = second, first, columns, rows
    m, n, k = (math.prod(lengths[label] for label in group) for group in (rows, columns, summed))
    work = PER_PRODUCT * m * n * k + PER_ENTRY * (m * k + k * n + m * n)
    loops = [[lengths[a], *(t.strides[a] for t in (target, first, second))] for a in batch]
    flag, leading = _matrix(first, rows, summed) or ("", 0)
    alpha, beta, number = tape.reals(scale), tape.reals(1.0), tape.fortran
    steps: tuple[int | None, ...]
    if columns:
        other_flag, other_leading = _matrix(second, summed, columns) or ("", 0)
        name, head = "dgemm", [number(each) for each in (flag, other_flag, m, n, k)]
        steps = leading, other_leading, target.joint_stride(columns)
    else:
        name, head = "dgemv", [number(x) for x in (flag, *((m, k) if flag == "N" else (k, m)))]
        steps = leading, second.joint_stride(summed), target.joint_stride(rows)
    in_a, in_b, in_c = (number(step or 0) for step in steps)
    for c, a, b in _unrolled([target, first, second], loops):
        tape.call(linear_algebra(name), *head, alpha, a, in_a, b, in_b, beta, c, in_c, work=work)


def _by_stride(tensor: Tensor) -> list[str]:
    return sorted(tensor.lengths, key=lambda label: -tensor.strides[label])


def _matrix(tensor: Tensor, rows: list[str], columns: list[str]) -> tuple[str, int] | None:
    """BLAS's letter and leading dimension for this matrix, if it can read it in place."""
    down, across = tensor.joint_stride(rows), tensor.joint_stride(columns)
    if down is None or across is None:
        return None
    height, width = (math.prod(tensor.lengths[a] for a in side) for side in (rows, columns))
    if across == 1 and (down >= width or height == 1):
        return "T", max(down, width)
    if down == 1 and (across >= height or width == 1):
        return "N", max(across, height)
    return None
