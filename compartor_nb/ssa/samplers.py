"""Code that calls NumPy's samplers.

They are taken from the compiled library behind ``numpy.random.Generator``, which NumPy does not
promise to keep. For one that is missing there, the simulator calls back into Python and uses
the public method. That draws the same numbers, more slowly.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from compartor_nb.errors import SimulationError
from compartor_nb.locks import cached_property
from compartor_nb.native.addresses import capsule_address
from compartor_nb.native.code import REAL, Code, Memory, Number

#: The source of the runs that each thread is simulating.
_here = threading.local()


class Source:
    """The generator of some runs."""

    def __init__(self, bits: np.random.BitGenerator) -> None:
        self._bits, self.address = bits, capsule_address(bits.capsule)
        self._failure: BaseException | None = None

    def serve_this_thread(self) -> None:
        """Before it simulates with this source."""
        _here.source = self

    def draw(self, sampler: str, *arguments: Any) -> float:
        """The public method's draw, from the compiled sampler's arguments."""
        try:
            return np.asarray(self._draw(sampler, *arguments)).item()
        except Exception as error:
            self._failure = self._failure or SimulationError(
                f"NumPy {np.__version__} has no compiled sampler random_{sampler}, and its "
                f"public one failed: {error}"
            )
        except BaseException as interrupt:
            self._failure = interrupt
        return 0

    def raise_failure(self) -> None:
        """An exception cannot pass through compiled code, so it waits for this call."""
        if self._failure:
            raise self._failure

    def _draw(self, sampler: str, *arguments: Any) -> Any:
        if sampler == "interval":
            # Generator.integers has another algorithm, which would change a seed's runs.
            return self._legacy.randint(arguments[0] + 1, dtype=np.int64)
        if sampler == "binomial":
            probability, trials, _cache = arguments
            return self.generator.binomial(trials, probability)
        return getattr(self.generator, sampler)(*arguments)

    @cached_property
    def generator(self) -> np.random.Generator:
        return np.random.Generator(self._bits)

    @cached_property
    def _legacy(self) -> np.random.RandomState:
        return np.random.RandomState(self._bits)


def call_sampler(code: Code, sampler: str, returns: Any, source: Memory, *arguments: Any) -> Number:
    """Writes a call of NumPy's ``random_<sampler>``, which ``returns`` an INT or a REAL."""
    name, library = f"random_{sampler}", _library()
    if not hasattr(library, name):
        name, kinds = f"public_{sampler}", tuple(_c_type(code, each) for each in arguments)
        library = SimpleNamespace(**{name: _callback(sampler, returns == REAL, kinds)})
    return code.call(name, returns, source, *arguments, library=library)


@cache
def _library() -> Any:
    try:
        return ctypes.CDLL(np.random._generator.__file__)
    except (AttributeError, OSError):
        return None


def _c_type(code: Code, argument: Any) -> Any:
    if isinstance(argument, Memory):
        return ctypes.c_void_p
    return ctypes.c_double if code.alike(argument)[0].type == REAL else ctypes.c_int64


@cache
def _callback(sampler: str, is_real: bool, kinds: tuple[Any, ...]) -> Callable[..., float]:
    """The cache keeps it alive for the code that holds its address."""
    signature = ctypes.CFUNCTYPE(
        ctypes.c_double if is_real else ctypes.c_int64, ctypes.c_void_p, *kinds
    )
    return signature(lambda _, *arguments: _here.source.draw(sampler, *arguments))
