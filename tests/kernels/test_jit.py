"""Each test names one thing that daskboot/kernels/jit.py takes from inside Numba.

If one fails after an upgrade of Numba, that thing has moved: mend that module.
"""

import re
from pathlib import Path

import numba
import numpy as np
import pytest

import daskboot
from daskboot.kernels import jit


def double(x):
    return 2 * x


def test_a_dispatcher_uses_the_cache_that_it_is_given(tmp_path, monkeypatch):
    def hits():
        compiled = jit.kernel(double)
        assert compiled(2) == 4
        return sum(compiled.stats.cache_hits.values())

    monkeypatch.setattr(jit, "_FOLDER", str(tmp_path))
    assert [hits(), hits()] == [0, 1]
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert [hits(), hits()] == [0, 1]


@pytest.mark.parametrize("decorate", [jit.helper, jit.inlined])
def test_a_helper_is_compiled_without_reference_counts(decorate):
    allocate = decorate(lambda: np.empty(3).size)
    with pytest.raises(Exception, match="NRT"):
        numba.njit(lambda: allocate())()


def test_emitted_code_gets_numbers_pointers_variables_and_loops():
    @jit.emitted
    def add_even_places(builder, values, stop, out):
        total = jit.variable(builder, jit.DOUBLE(0))
        with jit.loop(builder, jit.WORD(0), stop, 2) as i:
            value = builder.load(builder.gep(values, [i]))
            builder.store(builder.fadd(builder.load(total), value), total)
        builder.store(builder.load(total), out)

    out = np.zeros(1)
    numba.njit(lambda values, out: add_even_places(values, len(values), out))(np.arange(7.0), out)
    assert out[0] == 0 + 2 + 4 + 6


def test_no_other_module_reaches_into_numba():
    inside = re.compile(r"numba\.(core|extending)|llvmlite\b.*import|import llvmlite")
    paths = Path(daskboot.__file__).parent.rglob("*.py")
    assert [path.name for path in paths if inside.search(path.read_text("utf-8"))] == ["jit.py"]
