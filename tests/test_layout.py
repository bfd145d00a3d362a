"""Rules on the source that import-linter cannot state."""

import ast
from pathlib import Path

import ocdsl

FILES = sorted(Path(ocdsl.__file__).parent.rglob("*.py"))
LIBRARY_OBJECTS = {"sys", "module", "timer", "expr"}


def foreign_stores(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
            while isinstance(node, ast.Subscript):
                node = node.value
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in {"self", *LIBRARY_OBJECTS}:
                yield ast.unparse(node)


def test_no_object_sets_the_fields_of_another():
    assert list(foreign_stores("self.a = 1\nself.tree.slack += 1\nrun.notes[0] = 2")) == [
        "self.tree.slack",
        "run.notes",
    ]
    assert {path.name: found for path in FILES if (found := list(foreign_stores(path.read_text("utf-8"))))} == {}


def test_no_folder_is_crowded():
    assert [path.parent for path in FILES if len(list(path.parent.glob("*.py"))) > 21] == []
