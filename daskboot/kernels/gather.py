"""The innermost loop: add up the rows of a table at given row numbers.

Numba has no vector types, so this one loop is written in LLVM's own, which it lowers to
whatever the processor has. A row of up to four features then costs one load and one add.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from daskboot.arrays import Array
from daskboot.kernels.jit import helper, inlined

_CHAINS = 8
"""Independent running sums, enough to hide the latency of an addition."""


def _gatherer(width: int) -> Any:
    row_type = ir.VectorType(ir.DoubleType(), width) if width > 1 else ir.DoubleType()

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, rows, out = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (0, 1, 3)
        )
        table, out = (builder.bitcast(data, row_type.as_pointer()) for data in (table, out))
        count = arguments[2]
        zero = ir.Constant(row_type, None)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(_CHAINS)]

        def add(chain: int, position: Any) -> None:
            row = builder.zext(builder.load(builder.gep(rows, [position])), count.type)
            value = builder.load(builder.gep(table, [row]), align=8)
            builder.store(builder.fadd(builder.load(sums[chain]), value), sums[chain])

        whole = builder.and_(count, count.type(-_CHAINS))
        with cgutils.for_range_slice(builder, count.type(0), whole, count.type(_CHAINS)) as (i, _):
            for chain in range(_CHAINS):
                add(chain, builder.add(i, count.type(chain)))
        with cgutils.for_range_slice(builder, whole, count, count.type(1)) as (i, _):
            add(0, i)
        totals = [builder.load(chain) for chain in sums]
        while len(totals) > 1:
            totals = [builder.fadd(a, b) for a, b in zip(totals[::2], totals[1::2], strict=True)]
        builder.store(builder.fadd(builder.load(out, align=8), totals[0]), out, align=8)
        return context.get_dummy_value()

    def declare(_context: Any, table: Any, rows: Any, count: Any, out: Any) -> Any:
        return types.void(table, rows, types.int64, out), emit

    return intrinsic(declare)


_add_singles, _add_pairs, _add_fours = _gatherer(1), _gatherer(2), _gatherer(4)


@helper
def panel_width(features_left: int) -> int:
    """Features are stored in panels, each a row-major table of 4, 2 or 1 columns."""
    return 4 if features_left >= 4 else min(features_left, 2)


@inlined
def add_rows(panels: Array, size: int, rows: Array, count: int, out: Array) -> None:
    """Add to `out` each feature's sum over `rows[:count]`, from panels of `size` rows."""
    first = 0
    while first < len(out):
        width = panel_width(len(out) - first)
        if width == 1:
            _add_singles(panels[first * size :], rows, count, out[first:])
        elif width == 2:
            _add_pairs(panels[first * size :], rows, count, out[first:])
        else:
            _add_fours(panels[first * size :], rows, count, out[first:])
        first += width
