"""Trees from and to Newick text, also inside NEXUS."""

import math
import re

import numpy as np

from ..._io.decoding import lines
from ..._io.limits import joined
from ..._io.outputs import PathLike
from ..._io.sources import opened
from .tree import Tree

_PIECE = re.compile(
    r"""\[[^\]]*\] | '(?P<single>(?:[^']|'')*)' | "(?P<double>[^"]*)" | :(?P<length>[^(),:;\[]*)
    | (?P<bare>[^\s(),:;\[\]'][^(),:;\[\]]*) | (?P<stray>['\[\]])""",
    re.VERBOSE,
)
_NEXUS_COMMENT = re.compile(r"('[^']*')|\[[^\]]*\]")


def read_newick(path: PathLike) -> Tree:
    """The one tree in a file."""
    with opened(path) as source:
        return parse_newick(joined(lines(source), source), str(source))


def parse_newick(text: str, origin: str = "The tree") -> Tree:
    """The one tree in a text. Support values, comments and the names of inner nodes are passed over."""
    from Bio.Phylo.NewickIO import NewickError, Parser

    if text.lstrip()[:6].upper() == "#NEXUS":
        return _from_nexus(text, origin)
    try:
        skeleton, labels = _without_labels(text)
        if skeleton.rstrip(";").count(";"):
            raise ValueError("it holds more than one tree, or text after the ';'")
        if not re.fullmatch(r"\(.*\)[^(),]*", skeleton):
            raise ValueError("it must start with '(' and end with the matching ')' and ';'")
        if flaw := re.search(r"[^(,]\(|[(,][:,)]|[^(),]n", skeleton):
            raise ValueError(f"a name or a comma is lacking {_place(skeleton[: flaw.start() + 1], labels)}")
        root = next(Parser.from_string(skeleton).parse()).root
    except (NewickError, ValueError) as error:
        reason = str(error).rstrip(".")
        raise ValueError(f"{origin} is not a Newick tree: {reason}. Give a file with one whole tree.") from None

    clades, above = [root], [-1]
    for number, clade in enumerate(clades):  # the list grows as it is walked; Biopython's own walks recurse
        clades += reversed(clade.clades)
        above += [number] * len(clade.clades)
    if len(clades) != skeleton.count("(") + skeleton.count(",") + 1:
        raise ValueError(f"{origin} is not a Newick tree: no pair of parentheses encloses it all. Add one.")
    tips = sorted((k for k, clade in enumerate(clades) if not clade.clades), key=lambda k: int(clades[k].name[1:]))
    order = tips + [k for k in reversed(range(len(clades))) if clades[k].clades]
    return Tree(
        tuple(labels[int(clades[k].name[1:])] for k in tips),
        np.argsort(order)[np.array(above)[order[:-1]]],
        np.array([clades[k].branch_length for k in order[:-1]], float),
    )


def _from_nexus(text: str, origin: str) -> Tree:
    """Biopython's reader of NEXUS recurses, which the tree of an outbreak is too deep for."""
    commands = [command.strip() for command in re.findall(r"(?:'[^']*'|[^;'])*;", _NEXUS_COMMENT.sub(r"\1", text))]
    trees = [found[1] for one in commands if (found := re.fullmatch(r"(?is)u?tree\s[^=]*=\s*(\(.*)", one))]
    if len(trees) != 1:
        fix = "Sum them up in one, as TreeAnnotator does." if trees else "Give a file with a whole TREES block."
        raise ValueError(f"{origin} is a NEXUS file with {len(trees):,} trees, but one is needed. {fix}")
    table = next((command[9:] for command in commands if re.match(r"(?i)translate\s", command)), "")
    names = {
        key: quoted.replace("''", "'") or bare.strip('"')
        for key, quoted, bare in re.findall(r"([^\s,;]+)\s+(?:'((?:[^']|'')*)'|([^\s,;]+))", table)
    }
    tree = parse_newick(trees[0], origin)
    return Tree(tuple(names.get(tip, tip) for tip in tree.tips), tree.parents, tree.lengths)


def _without_labels(text: str) -> tuple[str, list[str]]:
    """The text with ``n0``, ``n1`` and so on for its labels and no comments or spaces, and those labels.

    Biopython would keep only the last word of ``E coli``, and take the end of ``:1.`` for a name.
    """
    labels: list[str] = []

    def replace(piece: re.Match[str]) -> str:
        kind = piece.lastgroup
        if kind is None:
            return ""
        if kind == "stray":
            raise ValueError(
                f"the {piece[0]} in {text[max(piece.start() - 20, 0) : piece.end() + 20]!r} has no partner"
            )
        content = re.sub(r"[\r\n]", "", piece[kind])  # some programs wrap lines anywhere
        if kind == "length":
            try:
                length = float(content.strip() or "nan")
            except ValueError:
                raise ValueError(f"{content[:40]!r} follows a ':', but is no branch length") from None
            return f":{length!r}" if math.isfinite(length) else ""
        labels.append(content.replace("''", "'") if kind == "single" else content.strip())
        return f"n{len(labels) - 1}"

    uncommented = re.sub(r":\s*\[[^\]']*\]", ":", text)  # BEAST puts comments between ':' and the length
    return re.sub(r"\s", "", _PIECE.sub(replace, uncommented)), labels


def _place(before: str, labels: list[str]) -> str:
    count = before.count("n")
    return f"after {labels[count - 1][:40]!r}" if count else "at its start"


def to_newick(tree: Tree) -> str:
    """One line, which ends in ``;``."""
    nodes, starts = (array.tolist() for array in tree.children())
    ends = ["" if math.isnan(length) else f":{length:.6g}" for length in tree.lengths.tolist()] + [";"]
    pieces: list[str] = []
    waiting: list[int | str] = [len(nodes)]
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            pieces.append(item)
        elif item < len(tree.tips):
            pieces.append(_quoted(tree.tips[item]) + ends[item])
        else:
            waiting.append(")" + ends[item])
            for child in reversed(nodes[starts[item] : starts[item + 1]]):
                waiting += [child, ","]
            waiting[-1] = "("
    return "".join(pieces)


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[\w.#|/+-]+", name) else "'" + name.replace("'", "''") + "'"
