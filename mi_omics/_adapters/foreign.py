"""Formats that we know and do not read, each with the way to an input that we do."""

import re
from pathlib import Path
from typing import NamedTuple

from .._io.decoding import head_text
from .._io.outputs import PathLike
from .._io.sources import Source, extension


class Format(NamedTuple):
    """It is known by its ``endings``, or by a pattern for its ``start``. In ``fix``, FILE stands for its path."""

    name: str
    fix: str
    endings: str = ""
    start: str = ""


_THEN_PLINK = "and give converted.bed to 'mi-omics plink'."
_ORIGINAL_SET = "Give the .bed or .pgen set that it was exported from to 'mi-omics plink'."
FORMATS = (
    Format(
        "a Loom file",
        'Convert it with anndata.io.read_loom("FILE").write_h5ad("converted.h5ad"), which needs the package loompy.',
        ".loom",
    ),
    Format(
        "an object of R or Seurat",
        "In R, write its counts with DropletUtils::write10xCounts, and give that folder to 'mi-omics expression'.",
        ".rds .rda .rdata .h5seurat",
    ),
    Format(
        "in PLINK's text format", f"Run 'plink2 --pedmap STEM --make-bed --out converted', {_THEN_PLINK}", ".ped .map"
    ),
    Format(
        "in PLINK's transposed text format",
        f"Run 'plink2 --tfile STEM --make-bed --out converted', {_THEN_PLINK}",
        ".tped .tfam",
    ),
    Format(
        "a BGEN file",
        "Run 'plink2 --bgen FILE ref-unknown --make-bed --out converted' (naming its .sample file, if any), "
        + _THEN_PLINK,
        ".bgen",
    ),
    Format("PLINK's .traw table", _ORIGINAL_SET, start=r"CHR\sSNP\s\(C\)M\sPOS\sCOUNTED"),
    Format("PLINK's .raw table", _ORIGINAL_SET, start=r"FID\sIID\sPAT\sMAT\sSEX\sPHENOTYPE\s"),
    Format(
        "a HapMap table",
        "Run TASSEL's 'run_pipeline.pl -h FILE -export converted -exportType VCF', and use 'mi-omics vcf'.",
        start=r"rs#?\salleles\schrom\spos\s",
    ),
    Format(
        "Nextclade's table of results",
        "Give Nextclade's aligned FASTA to 'mi-omics alignment'. This table can be its --metadata.",
        start=r"(index\W)?seqName\W.*qc\.overall",
    ),
    Format(
        "Snippy's table of core SNPs",
        "Give core.vcf to 'mi-omics vcf', or core.full.aln to 'mi-omics alignment'.",
        start=r"CHR\tPOS\t(REF|Reference)\t(?!ALT)",
    ),
    Format(
        "MetaPhlAn's profile of one sample",
        "Join all samples' profiles with merge_metaphlan_tables.py.",
        start=r"(#.*\n)*#?clade_name\t\w+\trelative_abundance",
    ),
    Format(
        "Bracken's table of one sample",
        "Join all samples' tables with combine_bracken_outputs.py.",
        start=r"name\ttaxonomy_id\ttaxonomy_lvl\tkraken_assigned_reads",
    ),
    Format(
        "a BibTeX file",
        "Export the records as RIS. Or run 'pandoc FILE -f bibtex -t csljson -o converted.json', and give that to "
        "'mi-omics text' with --text-column abstract.",
        ".bib .bibtex",
        r"(.*\n){0,12}\s*@[A-Za-z]+\s*\{[^\s,]*,\s*\w+\s*=",
    ),
    Format(
        "a GFF annotation",
        "It describes a genome, not samples. Give it beside variants, as `genes` or `group_by`.",
        start="##gff-version",
    ),
    Format(
        "a file of sequencing reads",
        "Call variants or count genes first.",
        ".fastq .fq .bam .cram .sam",
    ),
    Format(
        "HTML, or XML other than PubMed's",
        "Extract the texts into a table with a column 'text', or into plain files.",
        start=r"(?![\s\S]*<Pubmed(Book)?Article)<(\?xml|(?i:!doctype|html)\b|(?P<tag>\w[\w:-]*)[^<>]*>\s*<\w[\s\S]*</)",
    ),
)


def foreign_format(path: PathLike) -> Format | None:
    """Pipes are not looked into."""
    file = Path(path).expanduser()
    if not file.is_file():
        return None
    ending, text = extension(file), head_text(Source(file, str(path)))
    return next(
        (one for one in FORMATS if ending in one.endings.split() or (one.start and re.match(one.start, text))), None
    )


def refuse_foreign(path: PathLike) -> None:
    if found := foreign_format(path):
        fix = found.fix.replace("FILE", str(path)).replace("STEM", str(Path(path).with_suffix("")))
        raise ValueError(f"{path} is {found.name}, which mi_omics does not read. {fix}")
