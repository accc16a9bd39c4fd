"""Vectors of 64-bit words, for loops that are written in LLVM's own language."""

from dataclasses import dataclass
from typing import Any

from daskboot.kernels.jit import HALF_WORD, WORD, Emitted, vector_of

LANES = 8
VECTOR = vector_of(WORD, LANES)


@dataclass(frozen=True)
class Lanes:
    """Its operators emit instructions, so a formula for one word serves for a vector of them."""

    builder: Any
    vector: Any

    def _spread(self, other: Any) -> Any:
        if isinstance(other, Lanes):
            return other.vector
        if not isinstance(other, Emitted):
            return VECTOR([int(other) % 2**64] * LANES)
        first = self.builder.insert_element(VECTOR(None), other, WORD(0))
        return self.builder.shuffle_vector(first, first, vector_of(HALF_WORD, LANES)(None))

    def _apply(self, instruction: Any, other: Any) -> "Lanes":
        return Lanes(self.builder, instruction(self.vector, self._spread(other)))

    def __add__(self, other: Any) -> "Lanes":
        return self._apply(self.builder.add, other)

    def __mul__(self, other: Any) -> "Lanes":
        return self._apply(self.builder.mul, other)

    def __and__(self, other: Any) -> "Lanes":
        return self._apply(self.builder.and_, other)

    def __xor__(self, other: Any) -> "Lanes":
        return self._apply(self.builder.xor, other)

    def __rshift__(self, other: Any) -> "Lanes":
        return self._apply(self.builder.lshr, other)

    def store(self, pointer: Any) -> None:
        self.builder.store(self.vector, self.builder.bitcast(pointer, VECTOR.as_pointer()), align=4)
