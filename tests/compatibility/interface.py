"""The public interface as plain data: every signature, and every command's flags."""

import inspect

import click

import mi_omics as mio
from mi_omics._cli.main import cli


def signatures():
    """For each public function, class and member, its parameters as ``[name, kind, default]``."""
    found = {}
    for prefix, module in {"": mio, "pp.": mio.pp, "tl.": mio.tl, "get.": mio.get, "pl.": mio.pl}.items():
        for name in module.__all__:
            member = getattr(module, name)
            found[prefix + name] = _parameters(member)
            if inspect.isclass(member):
                public = (part for part in {*vars(member), *member.__annotations__} if not part.startswith("_"))
                found |= {f"{name}.{part}": _parameters(getattr(member, part, None)) for part in sorted(public)}
    return found


def _parameters(member):
    if not callable(member):
        return []
    parameters = inspect.signature(member).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def flags(group=cli, prefix=""):
    """For each command, each flag or argument: what it takes, and what it is when left out."""
    found = {}
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            found |= flags(command, f"{name} ")
            continue
        found[prefix + name] = {
            spelling: _takes(parameter.to_info_dict())
            for parameter in command.params
            for spelling in parameter.opts + parameter.secondary_opts
        }
    return found


def _takes(info):
    default = info["default"]
    return {
        "switch": bool(info.get("is_flag")),
        "many": bool(info["multiple"] or info["nargs"] == -1),
        "required": info["required"],
        "default": default if isinstance(default, str | int | float | list) and default is not False else None,
        "choices": list(info["type"].get("choices", ())),
    }
