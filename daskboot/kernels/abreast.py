"""Steps on several replicates side by side, in vector registers.

A loop over so few replicates costs Numba more to set up than to run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from daskboot.kernels.jit import DOUBLE, HALF_WORD, WORD, emitted, signature, vector_of


@dataclass(frozen=True)
class _Floats:
    """Its operators emit instructions."""

    builder: Any
    vector: Any

    def _apply(self, instruction: Any, other: Any) -> "_Floats":
        kind = self.vector.type
        second = other.vector if isinstance(other, _Floats) else kind([other] * kind.count)
        return _Floats(self.builder, instruction(self.vector, second))

    def __add__(self, other: Any) -> "_Floats":
        return self._apply(self.builder.fadd, other)

    def __sub__(self, other: Any) -> "_Floats":
        return self._apply(self.builder.fsub, other)

    def __mul__(self, other: Any) -> "_Floats":
        return self._apply(self.builder.fmul, other)

    def __truediv__(self, other: Any) -> "_Floats":
        return self._apply(self.builder.fdiv, other)


@dataclass(frozen=True)
class _Lines:
    """A contiguous array, as lines of `width` numbers."""

    builder: Any
    data: Any
    width: int

    def after(self, count: Any) -> "_Lines":
        return _Lines(self.builder, self.builder.gep(self.data, [count]), self.width)

    def _at(self, line: int) -> Any:
        kind = vector_of(self.data.type.pointee, self.width).as_pointer()
        return self.builder.bitcast(self.builder.gep(self.data, [WORD(line * self.width)]), kind)

    def __getitem__(self, line: int) -> _Floats:
        vector = self.builder.load(self._at(line), align=1)
        if vector.type.element != DOUBLE:
            vector = self.builder.uitofp(vector, vector_of(DOUBLE, self.width))
        return _Floats(self.builder, vector)

    def __setitem__(self, line: int, value: _Floats) -> None:
        self.builder.store(value.vector, self._at(line), align=1)


def abreast(width: int) -> Callable[[Callable[..., None]], Any]:
    """Makes a step that kernels call, with arrays, floats and whole numbers.

    In it, `array[k]` is the k-th run of `width` numbers, and a float stands for as many copies.
    """

    def given(builder: Any, value: Any) -> Any:
        if value.type == WORD:
            return value
        if value.type != DOUBLE:
            return _Lines(builder, value, width)
        first = builder.insert_element(vector_of(DOUBLE, width)(None), value, WORD(0))
        zeros = vector_of(HALF_WORD, width)(None)
        return _Floats(builder, builder.shuffle_vector(first, first, zeros))

    def make(step: Callable[..., None]) -> Any:
        return emitted(lambda builder, *values: step(*(given(builder, own) for own in values)))

    return make


@emitted
def prefetch(builder: Any, data: Any, place: Any) -> None:
    """Ask for an entry of a contiguous array to be brought into the cache, and do not wait."""
    pointer = builder.bitcast(builder.gep(data, [place]), WORD.as_pointer())
    kind = signature(pointer.type, HALF_WORD, HALF_WORD, HALF_WORD)
    fetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(fetch, [pointer, HALF_WORD(0), HALF_WORD(3), HALF_WORD(1)])
