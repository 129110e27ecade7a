"""The types of a model's keys, read from its source: importing it would take seconds."""

import ast
import contextlib
import importlib
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[2]
_LIGHT = ("typing", "pydantic")


class _Names(dict[str, Any]):
    """A module's globals, as far as they are aliases of types or classes of ours."""

    def __init__(self, module: str) -> None:
        source = _PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_text("utf-8")
        self.body = ast.parse(source).body

    def value(self, expression: ast.expr) -> Any:
        return eval(compile(ast.Expression(expression), "annotation", "eval"), {}, self)

    def __missing__(self, name: str) -> Any:
        for node in self.body:
            if isinstance(node, ast.ClassDef) and node.name == name:
                return _fields(node, self)
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == name:
                return self.value(node.value)
            if isinstance(node, ast.ImportFrom) and name in (own.name for own in node.names):
                if node.module in _LIGHT:
                    return getattr(importlib.import_module(node.module), name)
                if str(node.module).startswith("neurostep."):
                    return _Names(str(node.module))[name]
        raise KeyError(name)


def _fields(node: ast.ClassDef, names: _Names) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for base in reversed(node.bases):
        with contextlib.suppress(NameError):  # a library's
            found |= names.value(base)
    for field in (own for own in node.body if isinstance(own, ast.AnnAssign)):
        found[name := ast.unparse(field.target)] = Any
        with contextlib.suppress(NameError, TypeError):
            found[name] = names.value(field.annotation)
    return found


def declared_types(target: str) -> dict[str, Any]:
    """Of the class `target`. Empty if it is not one of ours: building it checks its keys anyway."""
    module, _, name = target.rpartition(".")
    try:
        return dict(_Names(module)[name]) if module.startswith("neurostep.models.") else {}
    except (OSError, KeyError, TypeError):
        return {}
