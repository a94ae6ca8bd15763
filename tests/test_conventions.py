"""The source keeps to the conventions in docs/code-map.md that ruff cannot check."""

import ast
from collections import defaultdict
from pathlib import Path

import hvdist

SOURCES = {path: path.read_text() for path in sorted(Path(hvdist.__file__).parent.rglob("*.py"))}
OF_EACH_FORMAT = {"FORMAT", "VERSION", "FILE_NAME"}


def constants(statement):
    if not isinstance(statement, ast.Assign | ast.AnnAssign):
        return []
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store) and name.id.isupper()]


def is_numeric(node):
    leaves = [leaf.value for leaf in ast.walk(node) if isinstance(leaf, ast.Constant)]
    is_computed = any(isinstance(leaf, ast.Call | ast.comprehension) for leaf in ast.walk(node))
    return bool(leaves) and not is_computed and all(type(v) in (int, float) for v in leaves)


def test_no_class_or_constant_has_two_meanings():
    homes = defaultdict(set)
    for path, source in SOURCES.items():
        for statement in ast.parse(source).body:
            names = [statement.name] if isinstance(statement, ast.ClassDef) else []
            for name in names + constants(statement):
                homes[name.lstrip("_")].add(path)
    assert len(homes) > 500
    assert {name for name, paths in homes.items() if len(paths) > 1} == OF_EACH_FORMAT


def test_every_numeric_constant_is_explained():
    bare, count = [], 0
    for path, source in SOURCES.items():
        lines = source.splitlines()
        for statement in ast.parse(source).body:
            if (names := constants(statement)) and is_numeric(statement.value):
                count += 1
                is_above = lines[statement.lineno - 2].startswith("#")
                if not (is_above or "#" in lines[statement.end_lineno - 1]):
                    bare.append(f"{path.name}: {names[0]}")
    assert count > 200
    assert bare == []
