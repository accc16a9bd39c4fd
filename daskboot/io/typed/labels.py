"""Value labels: the names that Stata and SPSS give to the codes in a column."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.io.columns import fold, number_text

Labels = dict[float, str]


def usable_labels(given: Mapping[Any, str], sample: Sequence[Any]) -> Labels:
    """The labels by code, if they stand for all the codes and would merge none of them."""
    labels = {float(code): name for code, name in given.items() if not isinstance(code, str)}
    covered = all(value is None or value in labels for value in sample)
    return (
        dict(sorted(labels.items())) if covered and len({*labels.values()}) == len(labels) else {}
    )


def disagreement(column: str, files: Mapping[str, Mapping[str, Mapping[Any, str]]]) -> str | None:
    """A warning if two files give one code different labels, or one label different codes."""
    by_code: dict[Any, tuple[str, str]] = {}
    by_label: dict[str, tuple[str, Any]] = {}
    for place, labelled in files.items():
        labels = next((own for name, own in labelled.items() if fold(name) == fold(column)), {})
        for code, label in labels.items():
            first, other_label = by_code.setdefault(code, (place, label))
            other_code = code
            if fold(other_label) == fold(label):
                first, other_code = by_label.setdefault(fold(label), (place, code))
                if other_code == code or fold(labels.get(other_code)) == fold(label):
                    continue
            return (
                f'The value labels of "{column}" disagree: {other_code} is "{other_label}" in '
                f'{first}, but {code} is "{label}" in {place}. The files are pooled by their '
                "codes. Recode one of them, or read them apart."
            )
    return None


def code_texts(codes: pa.ChunkedArray, labels: Labels) -> pa.ChunkedArray:
    """Codes as their labels, in the order of the codes. Others as text: 2024, not 2024.0."""
    codes = codes.cast(pa.float64())
    unlabelled = [code for code in pc.unique(codes).drop_null().to_pylist() if code not in labels]
    known = [*labels, *sorted(unlabelled)]
    names = {*labels.values()}
    texts = [labels.get(code) or number_text(code) for code in known]
    # A code must not pass for another that has its digits as a label.
    texts[len(labels) :] = [f"code {t}" if t in names else t for t in texts[len(labels) :]]
    indices = pc.index_in(codes, pa.array(known, pa.float64())).combine_chunks()
    levels = pa.array(texts, pa.string())
    return pa.chunked_array([pa.DictionaryArray.from_arrays(indices, levels, ordered=bool(labels))])
