"""The moment equations on a grid of one shape, in the unknowns of ``state``:

    dm/dt = F(m),    dμ/dt = ⟨F⟩,    dΣ/dt = J(μ) Σ + Σ J(μ)ᵀ + ⟨D⟩.

The drift F, its Jacobian J and the noise D are sums over the transitions, as ``flux`` gives them.
Third central moments are dropped, as in the Taylor closure at state order 2.

A stage of a step adds these slopes to what it carries from earlier stages. With A = (I - sJ)⁻¹, it
then takes m, μ and Σ to A m, A μ and A Σ Aᵀ. Since only the symmetric part of the last is kept,
2 J Σ may stand for J Σ + Σ Jᵀ. Where J is constant, A J Σ = (A Σ - Σ) / s spares that product too.
"""

import itertools
import math
from collections.abc import Collection, Sequence

from compartor_nb.budget import PER_ENTRY, PER_PRODUCT
from compartor_nb.interpolation.dynamics import PARAMETERS, RATE_ROWS, GridDynamics
from compartor_nb.interpolation.flux import Flux, Spread
from compartor_nb.interpolation.kernels import linear_algebra
from compartor_nb.interpolation.products import add_product, set_product
from compartor_nb.interpolation.state import MEANS
from compartor_nb.interpolation.tables import OutcomeTable
from compartor_nb.interpolation.tape import Tape
from compartor_nb.interpolation.tensors import Tensor

#: LAPACK inverts in blocks of up to this many columns, and needs room for one.
_BLOCK = 64
#: The width of a block in a triangular product. BLAS loses speed on narrower ones.
_PANEL = 24


class GridSystem:
    """Records the equations. A packed state has the axes p for its rows, and r."""

    def __init__(
        self,
        tape: Tape,
        dynamics: GridDynamics,
        shape: Sequence[int],
        fluctuating: bool,
        restricted: Collection[OutcomeTable],
    ) -> None:
        self._tape, self.fluctuating = tape, fluctuating
        self._size = size = math.prod(shape) + dynamics.bulk
        self.packed = {"p": MEANS + size if fluctuating else 1, "r": size}
        #: Where the slopes are taken, and the s of the stages with its inverse.
        self.time, self.point = tape.array({}), tape.array(self.packed)
        self.implicit, self.per_implicit = tape.array({}), tape.array({})
        #: What a stage carries, to which the slopes are added.
        self.carried = tape.array(self.packed)
        #: Not 0 if I - sJ is singular.
        self.singular = tape.array({})
        self._parameters = tape.given(PARAMETERS, {"parameter": len(dynamics.parameters)})
        self._rows = tape.given(RATE_ROWS, {"v": len(dynamics.variables), "r": size})
        self._variables = tape.array({"v": len(dynamics.variables)})
        pairs = zip(dynamics.jumps, dynamics.rates, strict=True)
        self.fluxes = [Flux(tape, shape, jump, rate, restricted) for jump, rate in pairs]
        self._is_linear = all(flux.is_linear for flux in self.fluxes)
        square = {"r": size, "c": size}
        self._linear_part, self._inverse = tape.array(square), tape.array(square)
        self.jacobian = self._linear_part if self._is_linear else tape.array(square)
        self._pivots = tape.array({"r": size})
        self.mean = self.point.at("p", MEANS - 1 if fluctuating else 0)

        for flux in self.fluxes:
            if flux.rate.is_constant:
                flux.rate.evaluate(self._parameters, self.time, self._variables)
            if flux.is_linear:
                flux.add_jacobian(self._linear_part, self._rows, self.mean)
        #: Works out what never changes. It comes before any other routine.
        self.preparation = tape.routine()
        self._set_rates(self.mean)
        self.rates_at_mean = tape.routine()
        tape.repeat(self.rates_at_mean)
        self._set_jacobian()
        #: Sets ``jacobian``, for the mean at the point.
        self.linearisation = tape.routine()
        self._add_slopes()
        self._slopes = tape.routine()

    def covariance(self, packed: Tensor) -> Tensor:
        """Along r and c."""
        return packed.cut("p", MEANS, MEANS + self._size).renamed({"p": "r", "r": "c"})

    def _set_rates(self, mean: Tensor) -> None:
        if self._variables.size:
            set_product(self._tape, self._variables, [self._rows, mean])
        for flux in self.fluxes:
            if not flux.rate.is_constant:
                flux.rate.evaluate(self._parameters, self.time, self._variables)

    def _set_jacobian(self) -> None:
        tape = self._tape
        if self._is_linear:
            return
        tape.copy(self.jacobian, self._linear_part)
        with tape.scope():
            by_variable = tape.scratch(self._rows.lengths)
            for flux in self.fluxes:
                if not flux.is_linear:
                    flux.add_jacobian(self.jacobian, by_variable, self.mean)
            add_product(tape, self.jacobian, [by_variable, self._rows.renamed({"r": "c"})])

    def _add_slopes(self) -> None:
        tape, mean_field = self._tape, self.point.at("p", 0)
        self._set_rates(mean_field)
        for flux in self.fluxes:
            flux.add_drift(self.carried.at("p", 0), mean_field)
        if not self.fluctuating:
            return
        tape.repeat(self.linearisation)
        covariance, slope = self.covariance(self.point), self.covariance(self.carried)
        if self._is_linear:
            add_product(tape, slope, [covariance, self.per_implicit], 2.0)
        else:
            add_product(tape, slope, _chained(self.jacobian, covariance), 2.0)
        with tape.scope():
            with_state = tape.scratch(self._rows.lengths)
            add_product(tape, with_state, [covariance, self._rows.renamed({"r": "c"})])
            among = tape.scratch(dict.fromkeys("vu", self._variables.size))
            add_product(tape, among, [with_state, self._rows.renamed({"v": "u"})])
            spread = Spread(covariance, with_state, among)
            for flux in self.fluxes:
                flux.add_moments(self.carried.at("p", 1), slope, self.mean, spread)

    def factorise(self) -> None:
        """Prepares the stages for the present s and ``jacobian``.

        The mean field needs only the factors of I - sJ, for a third of the work of its inverse.
        """
        tape, matrix, size = self._tape, self._inverse, self._size
        set_product(tape, matrix, [self.jacobian, self.implicit], -1.0)
        add_product(tape, matrix.renamed({"c": "r"}), [tape.reals(1.0)])
        n, work = tape.fortran(size), PER_PRODUCT * size**3 + 10 * PER_ENTRY * size**2
        factors = n, matrix, n, self._pivots
        tape.call(linear_algebra("dgetrf"), n, *factors, self.singular, work=work / 3)
        if self.fluctuating:
            with tape.scope():
                room = tape.scratch({"r": size, "c": _BLOCK}, cleared=False)
                extra = room, tape.fortran(room.size), self.singular
                tape.call(linear_algebra("dgetri"), *factors, *extra, work=work)

    def stage(self, result: Tensor) -> None:
        """Sets ``result``, from the point and what is carried."""
        tape = self._tape
        tape.repeat(self._slopes)
        with tape.scope():
            if self.fluctuating:
                self._invert(result)
                return
            tape.copy(result, self.carried)
            # LAPACK goes down the columns, so it has factorised the transpose.
            n, status = tape.fortran(self._size), tape.scratch({}, cleared=False)
            head = tape.fortran("T"), n, tape.fortran(1), self._inverse, n, self._pivots
            work = PER_ENTRY * self._size**2
            tape.call(linear_algebra("dgetrs"), *head, result, n, status, work=work)

    def _invert(self, result: Tensor) -> None:
        tape, inverse = self._tape, self._inverse
        means = self.carried.cut("p", 0, MEANS).renamed({"r": "c"})
        tape.clear(result)
        add_product(tape, result.cut("p", 0, MEANS), [inverse, means])
        left, both = tape.scratch(inverse.lengths), tape.scratch(inverse.lengths)
        self._add_folded(left, self.covariance(self.carried))
        if self._is_linear:
            add_product(tape, left, [self.covariance(self.point), self.per_implicit], -2.0)
        add_product(tape, both, _chained(left, _transposed(inverse)))
        for half in (both, _transposed(both)):
            add_product(tape, self.covariance(result), [half], 0.5)

    def _add_folded(self, target: Tensor, matrix: Tensor) -> None:
        """Moves the matrix's blocks from above its diagonal to below, and adds A times it.

        That keeps its symmetric part, and spares nearly half of the product.
        """
        tape, size = self._tape, self._size
        edges = [0, *range(_PANEL, size - _PANEL // 2, _PANEL), size]
        for start, stop in itertools.pairwise(edges):
            panel = matrix.cut("c", start, stop)
            above = _transposed(matrix).cut("c", start, stop).cut("r", stop, size)
            add_product(tape, panel.cut("r", stop, size), [above])
            factors = _chained(self._inverse.cut("c", start, size), panel.cut("r", start, size))
            add_product(tape, target.cut("c", start, stop), factors)


def _chained(first: Tensor, second: Tensor) -> list[Tensor]:
    """The factors of the product of two matrices."""
    return [first.renamed({"c": "inner"}), second.renamed({"r": "inner"})]


def _transposed(matrix: Tensor) -> Tensor:
    return matrix.renamed({"r": "c", "c": "r"})
