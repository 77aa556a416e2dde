"""The layers of docs/architecture.md hold. Imports inside functions count too."""

import ast
from graphlib import TopologicalSorter

from tests.support.commands import PROJECT

# Each layer may import only from those after it. Two in one tuple do not know each other.
LAYERS = [
    ("__main__",),
    ("cli",),
    ("system", "mount", "library"),
    ("reports",),
    ("opening",),
    ("disks", "formats"),
    ("index",),
    ("evidence",),
    ("tree",),
    ("streams",),
    ("doubts", "options", "progress"),
    ("limits", "text"),
    ("errors", "version"),
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}
MODULES = {
    ".".join(path.relative_to(PROJECT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (PROJECT / "fsmount").rglob("*.py")
}
del MODULES["fsmount"]  # the public names, which load on demand


def nodes_of(module):
    return ast.walk(ast.parse(MODULES[module].read_bytes()))


def imports_of(module):
    found = set()
    for node in nodes_of(module):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            named = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= {name if name in MODULES else node.module for name in named}
    return found


def layer_of(module):
    return module.split(".")[1]


def test_imports_point_down_only():
    upward = [
        (module, used)
        for module in MODULES
        for used in imports_of(module) & MODULES.keys()
        if layer_of(used) != layer_of(module) and RANKS[layer_of(used)] <= RANKS[layer_of(module)]
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imports_of(module) & MODULES.keys() for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_readers_reach_files_only_through_places():
    for module in (name for name in MODULES if layer_of(name) in ("formats", "disks", "opening")):
        of_os = {
            node.attr
            for node in nodes_of(module)
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "os"
        }
        assert not of_os & {"path", "listdir", "scandir", "walk", "stat", "open"}, module
        assert not imports_of(module) & {"os.path", "pathlib", "glob"}, module
