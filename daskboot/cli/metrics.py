"""`--metric NAME=STATISTIC(COLUMN,...)`, and `--metric NAME=` arithmetic of earlier metrics."""

import ast
import operator
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import daskboot as db
from daskboot.cli.functions import statistics_from
from daskboot.cli.input_options import column_names
from daskboot.errors import DaskbootError

_NAMED = re.compile(r"(?:([^=(]*)=)?(.*)", re.DOTALL)
_CALL = re.compile(r"([\w.]+|[^(]+:\w+)\s*\((.*)\)", re.DOTALL)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


def metrics_from(words: Sequence[str], columns: Sequence[Hashable]) -> dict[str, Any]:
    """The dict of metrics that the values of `--metric` stand for."""
    metrics: dict[str, Any] = {}
    for word in words:
        name, text = (part.strip() for part in _NAMED.findall(word)[0])
        if (name := name or text) in metrics:
            raise DaskbootError(f'Two metrics are named "{name}". Give each a name of its own.')
        if call := _CALL.fullmatch(text):
            metrics[name] = column_names([call[2]], columns), statistics_from([call[1]])[0]
            continue
        try:
            tree = ast.parse(text, mode="eval").body
            _evaluate(tree, None)
        except SyntaxError:
            tree = None
        if tree is None or not metrics:
            raise DaskbootError(
                f'--metric "{word}" is neither a statistic of columns, as "new=auc(label,score)", '
                'nor arithmetic of the metrics before it, as "gain=new-old".'
            )
        metrics[name] = db.derived(partial(_evaluate, tree))
    return metrics


def _evaluate(node: ast.expr, values: Mapping[str, Any] | None) -> Any:
    """The value of an expression. Without `values`, its form is only checked."""
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(node.value)
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return values and values[node.value]
    if isinstance(node, ast.Name | ast.Attribute | ast.Subscript):
        return values and values[ast.unparse(node)]
    if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _OPERATORS:
        sides = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        operands = [_evaluate(side, values) for side in sides]
        return values and _OPERATORS[type(node.op)](*operands)
    raise SyntaxError(ast.unparse(node))
