"""The code stays easy to find: small folders, no cycles, and tests that mirror the source."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

TESTS = Path(__file__).resolve().parent
SOURCE = TESTS.parent / "src" / "indexrule"
MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): path
    for path in SOURCE.rglob("*.py")
    if not path.name.startswith("__")
}


def test_no_folder_holds_more_than_about_a_dozen_modules():
    folders = [path.parent for path in MODULES.values()]
    assert {str(each) for each in folders if folders.count(each) > 13} == set()


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{name.name}" for name in node.names))


def test_no_modules_import_each_other():
    graph = {name: set(imports(path)) & MODULES.keys() for name, path in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_every_folder_of_tests_mirrors_one_of_the_source():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert {str(each) for each in folders if not (SOURCE / each).is_dir()} == {"released"}
