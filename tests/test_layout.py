"""Rules on the source that import-linter cannot state."""

import ast
from pathlib import Path

import pytest

import ocdsl

FILES = sorted(Path(ocdsl.__file__).parent.rglob("*.py"))
LIBRARY_OBJECTS = {"sys", "module", "timer", "expr", "function", "error"}


def written_to(node):
    """The object whose fields a node changes, if any."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("setattr", "delattr", "object.__setattr__"):
        return node.args[0]
    if (
        isinstance(node, ast.Call)
        and isinstance(node.func, ast.Attribute)
        and node.func.attr in ("update", "setdefault")
    ):
        node = node.func.value
        if isinstance(node, ast.Attribute) and node.attr != "__dict__":
            return None
    elif not isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
        return None
    while isinstance(node, ast.Subscript):
        node = node.value
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "vars":
        return node.args[0]
    return node.value if isinstance(node, ast.Attribute) else None


def foreign_stores(source):
    owners = (ast.unparse(owner) for node in ast.walk(ast.parse(source)) if (owner := written_to(node)))
    return [owner for owner in owners if owner not in {"self", *LIBRARY_OBJECTS}]


@pytest.mark.parametrize(
    "statement",
    [
        "other.slack += 1",
        "other.notes[0] = 2",
        "vars(other).update(a=1)",
        "vars(other)['a'] = 1",
        "other.__dict__.update(a=1)",
        "setattr(other, 'a', 1)",
    ],
)
def test_each_way_to_set_a_field_is_seen(statement):
    assert (foreign_stores(statement), foreign_stores(statement.replace("other", "self"))) == (["other"], [])


def test_no_object_sets_the_fields_of_another():
    assert {path.name: found for path in FILES if (found := foreign_stores(path.read_text("utf-8")))} == {}


def test_no_folder_is_crowded():
    assert [path.parent for path in FILES if len(list(path.parent.glob("*.py"))) > 21] == []
