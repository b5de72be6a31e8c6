"""Every flag and argument that a message names exists at the front door where it is shown."""

import ast
import inspect
import re
from pathlib import Path

import mi_omics as mio
from mi_omics._cli.main import cli, pack
from mi_omics._cli.reporting import as_flags

PACKAGE = Path(mio.__file__).parent
ONLY_IN_PYTHON = ("tl/", "pl/", "get.py", "pp.py", "_api.py", "_selector.py", "_adapters/variants/allel.py")
ONLY_IN_A_SHELL = ("_cli/", "_adapters/expression/files.py", "_adapters/expression/ten_x.py")
OF_PYTHON_OBJECTS = {"categorical", "documents", "obs", "key", "mask_var"}
"""Arguments that shared modules name only for input that no command can give."""

COMMANDS = {**cli.commands, **{f"pack {name}": command for name, command in pack.commands.items()}}
FLAGS = {flag for one in COMMANDS.values() for option in one.params for flag in (*option.opts, *option.secondary_opts)}
FLAGS |= {"--help"}


def arguments():
    public = [getattr(module, name) for module in (mio, mio.tl, mio.pl, mio.get, mio.pp) for name in module.__all__]
    public += [mio.BinaryMatrix.filter, mio.Network.find_modules]
    return {name for function in public if callable(function) for name in inspect.signature(function).parameters}


def messages():
    """Each text but the docstrings, with its file and the front doors that show it."""
    for file in PACKAGE.rglob("*.py"):
        name, tree = file.relative_to(PACKAGE).as_posix(), ast.parse(file.read_text("utf-8"))
        doors = {"python"} if name.startswith(ONLY_IN_PYTHON) else {"python", "shell"}
        doors = {"shell"} if name.startswith(ONLY_IN_A_SHELL) else doors
        nodes = list(ast.walk(tree))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        either = {
            part: {node.arg}
            for node in nodes
            if isinstance(node, ast.keyword) and node.arg in ("python", "shell")
            for part in ast.walk(node)
        }
        for node in nodes:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and node not in docstrings and name != "_utils/docstrings.py":
                yield name, node.value, either.get(node, doors)


def test_the_options_in_messages_exist():
    known, wrong = arguments(), set()
    for file, text, doors in messages():
        for name in re.findall(r"`([a-z]\w*)[=`]", text):
            if "python" in doors and name not in known:
                wrong.add((file, name, "python"))
            if "shell" in doors and as_flags(f"`{name}`") not in FLAGS and name not in OF_PYTHON_OBJECTS:
                wrong.add((file, name, "shell"))
        ours = re.sub(r"'(?!mi-omics)\w[^']*'?", "", text)  # without other programs' commands
        wrong |= {
            (file, flag) for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+[a-z](?![a-z-])", ours) if flag not in FLAGS
        }
        wrong |= {(file, command) for command in re.findall(r"'mi-omics ([a-z-]+)", text) if command not in COMMANDS}
    assert not wrong, "\n".join(map(str, sorted(wrong)))
