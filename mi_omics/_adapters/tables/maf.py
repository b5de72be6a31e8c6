"""Mutation Annotation Format: which genes are mutated in which tumours."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from sys import intern

import numpy as np
import pandas as pd

from ..._io.delimited import Sheet, fold, matching
from ..._io.outputs import PathLike
from ..._io.sources import opened, path_list
from ..._matrix.encoders import ZeroOrOne
from ..._matrix.matrix import BinaryMatrix, Meaning, from_bits, keeps_remarks, with_mutations
from ..._matrix.packing import pack
from ..._utils.docstrings import documented
from ..._utils.messages import listing, note, warn
from ..._utils.names import composed, warn_of_dates, warn_of_twins
from ..sheets import name_list, with_patients
from .panels import read_panels, without_unassayed

NONSYNONYMOUS = (
    "Frame_Shift_Del",
    "Frame_Shift_Ins",
    "In_Frame_Del",
    "In_Frame_Ins",
    "Missense_Mutation",
    "Nonsense_Mutation",
    "Nonstop_Mutation",
    "Splice_Site",
    "Translation_Start_Site",
)
# The classes to which vcf2maf assigns these terms of the Sequence Ontology, which VEP and SnpEff write.
_TERMS = {
    "Frame_Shift_Del Frame_Shift_Ins": "frameshift_variant",
    "Frame_Shift_Del Frame_Shift_Ins In_Frame_Del In_Frame_Ins": "protein_altering_variant",
    "In_Frame_Del": "inframe_deletion disruptive_inframe_deletion conservative_inframe_deletion",
    "In_Frame_Ins": "inframe_insertion disruptive_inframe_insertion conservative_inframe_insertion",
    "Missense_Mutation": "missense_variant coding_sequence_variant rare_amino_acid_variant",
    "Nonsense_Mutation": "stop_gained",
    "Nonstop_Mutation": "stop_lost",
    "Splice_Site": "splice_acceptor_variant splice_donor_variant transcript_ablation exon_loss_variant",
    "Translation_Start_Site": "start_lost initiator_codon_variant",
    "Silent": "synonymous_variant stop_retained_variant",
}
_CLASSES_OF = {fold(term): set(map(fold, names.split())) for names, terms in _TERMS.items() for term in terms.split()}
_UNNAMED = ("__UNKNOWN__", "TUMOR")  # the defaults of Funcotator and vcf2maf
_COLUMNS = ("Hugo_Symbol", "Tumor_Sample_Barcode", "Variant_Classification")


@keeps_remarks
@documented
def read_maf(
    path: PathLike | Sequence[PathLike],
    *,
    classes: str | Iterable[str] = "nonsynonymous",
    samples: PathLike | Iterable[str] | None = None,
    panels: PathLike | Sequence[PathLike] | Mapping[str, Iterable[str]] | None = None,
    charset: str | None = None,
) -> BinaryMatrix:
    """Read somatic mutations as tumours x genes.

    Parameters
    ----------
    path
        One MAF file, or several that form one cohort.
    classes
        The values of ``Variant_Classification`` that count. ``"nonsynonymous"`` stands for the nine that
        change the protein, as in maftools, and ``"all"`` for every one. VEP's terms count as the class
        that they stand for, and can be named too.
    samples
        All sequenced tumours, or a file that lists them, such as a case list of cBioPortal. Those without a row
        in the MAF are added as unmutated, as are those of a ``#sequenced_samples`` line.
    panels
        Which genes were assayed in which tumours; the others are missing there. Files, or a folder of them: a
        table of tumours and their panels, and each panel's genes. Or a mapping from tumour to genes.
    {charset}

    Examples
    --------
    >>> import pandas as pd
    >>> rows = {"Hugo_Symbol": ["FLT3", "NPM1", "FLT3"], "Tumor_Sample_Barcode": ["t1", "t1", "t2"]}
    >>> pd.DataFrame(rows).to_csv("cohort.maf", sep="\\t", index=False)
    >>> read_maf("cohort.maf", classes="all", samples=["t1", "t2", "t3"])
    BinaryMatrix: 3 samples x 2 features, 3 present, 0 missing
    """
    asked = [classes] if isinstance(classes, str) else list(classes)
    counted = {fold(one) for name in asked for one in (NONSYNONYMOUS if fold(name) == "nonsynonymous" else [name])}

    @cache
    def counts(kind: str) -> bool:
        return "all" in counted or any(
            fold(term) in counted or _CLASSES_OF.get(fold(term), {""}) <= counted for term in _terms(kind)
        )

    tumours: dict[str, int] = {}
    sequenced: list[str] = []
    mutations: list[tuple[str, str, str]] = []
    seen: Counter[str] = Counter()
    by_file: dict[PathLike, str] = {}
    left_out: Counter[str] = Counter()
    for one in (paths := path_list(path)):
        for gene, tumour, kind in _mutations(one, charset, sequenced, classified="all" not in counted):
            if tumour in _UNNAMED and len(paths) > 1:
                tumour = by_file[one] = by_file.get(one) or _file_label(one, paths)
            tumours.setdefault(tumour, len(tumours))
            seen[kind] += 1
            if not counts(kind):
                left_out[f"{kind or 'unclassified'} mutations"] += 1
            elif gene in ("", ".", "Unknown", "__UNKNOWN__"):
                left_out["mutations outside any gene"] += 1
            else:
                mutations.append((intern(tumour), intern(gene), intern(kind)))
    if by_file:
        note("The tumours that their files do not name are called after those: %s.", listing(by_file.values(), 3))
    terms = dict.fromkeys(term for kind in seen for term in _terms(kind))
    known = {"all", "nonsynonymous", *_CLASSES_OF, *map(fold, [*NONSYNONYMOUS, *terms, *filter(counts, seen)])}
    known = known.union(*(_CLASSES_OF.get(fold(term), ()) for term in terms))
    if (unknown := [name for name in asked if fold(name) not in known]) or not mutations:
        raise ValueError(
            f"No mutation is of the class {listing(unknown or asked)}. "
            f"Choose `classes` from {listing(['all', *terms], 30)}."
        )
    if samples is None and (samples := _beside(paths, "case_lists/cases_sequenced.txt")):
        note("The sequenced tumours are those of %s.", samples)
    if sequenced:
        _add_unmutated(tumours, sequenced, "the line #sequenced_samples", is_whole=len(paths) == 1)
    if samples is not None:
        _add_unmutated(tumours, name_list(samples, tumours, charset), "`samples`")
    assayed = None if panels is None else read_panels(panels, tumours, charset)
    if assayed is None and (table := _beside(paths, "data_gene_panel_matrix.txt")):
        warn(f"Genes that were not assayed count as unmutated. Give {table} and the panels' genes as `panels`.")
    if samples is None and not sequenced:
        if assayed is None:
            note("Tumours without a row in the MAF are not counted. If there are any, list all in `samples`.")
        else:
            _add_unmutated(tumours, [name for name, genes in assayed.items() if genes], "`panels`", is_whole=False)
    return _matrix(tumours, pd.DataFrame(mutations, columns=["tumour", "gene", "kind"]), assayed, left_out, asked)


def _file_label(path: PathLike, paths: list[PathLike]) -> str:
    """Its name without the ending, or its whole path if another file has that name too."""
    name = Path(path).name
    is_repeated = sum(Path(other).name == name for other in paths) > 1
    return str(path) if is_repeated else re.sub(r"(\.(maf|tsv|txt|gz))+$", "", name)


def _terms(kind: str) -> list[str]:
    return re.split(r"\s*[,&;]\s*", kind)


def _beside(paths: list[PathLike], name: str) -> Path | None:
    """Another file of the cBioPortal study to which the one MAF belongs."""
    found = Path(paths[0]).parent / name
    return found if len(paths) == 1 and Path(paths[0]).name.startswith("data_mutations") and found.is_file() else None


def _mutations(
    path: PathLike, charset: str | None, sequenced: list[str], *, classified: bool
) -> Iterator[tuple[str, str, str]]:
    """Each row's gene, tumour and class. The tumours that the file's head lists are added to ``sequenced``."""
    with opened(path) as source:
        sheet = Sheet(source, charset=charset, landmark=_COLUMNS[0])
        for row in sheet.above:
            if match := re.match(r"#\s*sequenced[_ ]samples\s*:(.*)", " ".join(row.cells), re.IGNORECASE):
                sequenced += composed(match[1]).split()
        needs = "A MAF file needs that column."
        gene, tumour = sheet.column(_COLUMNS[0], needs), sheet.column(_COLUMNS[1], needs)
        kinds = next((name for name in (_COLUMNS[2], "Consequence") if matching(name, sheet.header)), _COLUMNS[2])
        has_kinds = classified or matching(kinds, sheet.header)
        kind = sheet.column(kinds, 'Without it, set `classes="all"`.') if has_kinds else None
        for line, cells in sheet:
            if not cells[tumour]:
                raise ValueError(
                    f"{source}, line {line:,}: {_COLUMNS[1]} is empty. Name the tumour, or remove the row."
                )
            yield composed(cells[gene]), composed(cells[tumour]), "" if kind is None else cells[kind]


def _add_unmutated(tumours: dict[str, int], listed: list[str], origin: str, *, is_whole: bool = True) -> None:
    unlisted = sorted(tumours.keys() - set(listed))
    if len(unlisted) == len(tumours) and is_whole:
        raise ValueError(
            f"None of the tumours of the MAF is in {origin}: it lists {listing(listed, 3)}, but they are "
            f"{listing(tumours, 3)}. Make the names agree."
        )
    if unlisted and is_whole:
        warn(f"{len(unlisted):,} tumours of the MAF are not in {origin}, but are kept: {listing(unlisted)}.")
    if added := [name for name in dict.fromkeys(listed) if name not in tumours]:
        note("Added %s tumours without mutations, from %s: %s", f"{len(added):,}", origin, listing(added))
    tumours.update({name: len(tumours) + k for k, name in enumerate(added)})


def _matrix(
    tumours: dict[str, int],
    mutations: pd.DataFrame,
    assayed: Mapping[str, frozenset[str] | None] | None,
    left_out: Counter[str],
    classes: list[str],
) -> BinaryMatrix:
    import scipy.sparse as sp

    mutated = mutations.drop_duplicates(["tumour", "gene"])
    rows = mutated["tumour"].map(tumours).to_numpy()
    columns, names = pd.factorize(mutated["gene"].to_numpy(object), sort=True)
    warn_of_twins(tumours, "tumours")
    warn_of_twins(names, "genes")
    warn_of_dates(names)
    X = sp.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(len(tumours), len(names)))
    obs, var, bits = pd.DataFrame(index=list(tumours)), pd.DataFrame(index=names), pack(X, ZeroOrOne())
    if assayed is not None:
        bits = without_unassayed(bits, obs.index, var.index, assayed)
        left_out["mutated genes outside their tumour's panel"] = len(mutated) - bits.state_counts()[1].sum()
    reader = {"classes": classes, "panels": None if assayed is None else True}
    matrix = from_bits(
        bits, obs=with_patients(obs), var=var, left_out=left_out, reader=reader, meaning=Meaning(kind="tumours")
    )
    return with_mutations(matrix, mutations.astype("category"))
