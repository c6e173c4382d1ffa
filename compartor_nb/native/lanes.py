"""Several reals that the processor works on at once."""

from llvmlite import ir

from compartor_nb.native.code import INT, INT32, REAL, Code, Memory, Number, Variable

WIDTH = 8
_LANES = ir.VectorType(REAL, WIDTH)
_ALIGNMENT = 8 * WIDTH


def aligned(memory: Memory) -> Memory:
    """The first place from here on at which lanes may lie. It is less than WIDTH reals further."""
    address = Number(memory.code, memory.code.builder.ptrtoint(memory.value, INT))
    return memory + (((0 - address) & (_ALIGNMENT - 1)) >> 3)


class LaneSum:
    """Σ factor * lanes, for lanes that lie side by side in ``aligned`` memory."""

    def __init__(self, code: Code) -> None:
        self._builder, self._code = code.builder, code
        self._total: Variable = code.variable(Number(code, _LANES(None)))

    def add(self, *terms: tuple[Number, Memory]) -> None:
        builder, total = self._builder, None
        for factor, lanes in terms:
            first = builder.insert_element(_LANES(None), factor.value, INT32(0))
            everywhere = builder.shuffle_vector(first, first, ir.VectorType(INT32, WIDTH)(None))
            loaded = builder.load(lanes.of_type(_LANES).value, align=_ALIGNMENT)
            product = builder.fmul(everywhere, loaded)
            total = product if total is None else builder.fadd(total, product)
        self._total.set(Number(self._code, builder.fadd(self._total.value, total)))

    def store(self, lanes: Memory) -> None:
        self._builder.store(self._total.value, lanes.of_type(_LANES).value, align=_ALIGNMENT)
