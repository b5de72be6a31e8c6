"""The package's imports point down its layers, and never in a circle. Imports inside functions count too.

Those that only name a type in an annotation do not, as they never run.
"""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FACE = {"_api", "_selector", "pp", "tl", "get", "pl"}
LAYERS = [  # from the top
    {"__main__"},
    {"_cli"},
    FACE,
    *({name} for name in "_adapters _pipeline _network _results _distributed _scan _stats _backends".split()),
    *({name} for name in "_matrix _io _kernels _options _presets _utils".split()),
    {"_version"},
]
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in ROOT.glob("mi_omics/**/*.py")
}


def imported_by(module):
    home = ".".join(FILES[module].parent.relative_to(ROOT).parts)
    found = set()
    tree = ast.parse(FILES[module].read_text())
    tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING:")]
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), home)
            found |= {name if (name := f"{origin}.{alias.name}") in FILES else origin for alias in node.names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return found & FILES.keys()


IMPORTS = {module: imported_by(module) for module in FILES}


@pytest.mark.parametrize("part", sorted({module.split(".")[1] for module in FILES if "." in module}))
def test_imports_point_one_way(part):
    height = next(k for k, layer in enumerate(LAYERS) if part in layer)
    modules = [module for module in FILES if module.split(".")[1:2] == [part]]
    imported = {name.partition(".")[2].partition(".")[0] for module in modules for name in IMPORTS[module]}
    assert imported or part == "_version"
    assert imported <= set().union(*LAYERS[height:])


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(FILES)  # a CycleError names the circle


def test_no_folder_has_many_more_than_a_dozen_modules():
    folders = [file.parent for file in FILES.values() if file.name != "__init__.py"]
    assert {folder.name for folder in folders if folders.count(folder) > 14} == set()
