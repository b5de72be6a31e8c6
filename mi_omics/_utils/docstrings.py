"""The parameters and the openings of examples that several public functions share."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_SECTIONS = {
    "matrix": """
X
    A samples x features matrix of 0/1, booleans or NaN (missing): NumPy, SciPy sparse, pandas,
    PyTorch, Dask or a :class:`~mi_omics.BinaryMatrix`. It is only read.
categorical
    Accept up to 16 distinct values, and make each a state.
""",
    "presence": """
layer
    Read this layer, not ``.X``.
use_raw
    Read ``.raw``. By default that happens, with a warning, only if ``.X`` is scaled (has negative values).
threshold
    A gene is present where its value is above this: 0 by default, a number, one number per gene,
    ``"mean"`` or ``"median"``. NaN is missing.
normalize
    Divide each cell's counts by their total, before any threshold.
""",
    "preset": """
preset
    The recommended options for ``"cells"``, ``"linkage"``, ``"pangenome"``, ``"tumours"``, ``"microbiome"`` or
    ``"text"``. An option that you pass wins. Give a reader such as :func:`~mi_omics.read_vcf` the same preset.
min_count
    Use the features present in at least this many samples.
min_freq
    Use the features present in at least this share of their observed samples.
""",
    "reading preset": """
preset
    Use the options of this preset that act while reading, as in :func:`network`.
""",
    "bins": """
n_bins
    Use this many states in place of two: absent, then each gene's quantiles of the other values.
""",
    "anndata": """
modality
    Of a MuData: one modality, or two for the pairs across them. ``layer`` and ``threshold`` may then be
    mappings from modality to value. The result is stored in the MuData itself.
mask_var
    The genes to use: a boolean array, or the name of such a column of ``var``.
mask_obs
    The cells to use: a boolean array, or the name of such a column of ``obs``.
key_added
    The name of the slots that are written.
copy
    Return a changed copy, and leave ``adata`` as it is.
""",
    "lookup": """
gene_symbols
    A column of ``var`` in which the names in ``query`` are looked for first.
""",
    "selection": """
top_k
    Keep a pair if either feature has the other among its ``top_k`` best. Ties go to the lower index.
min_mi
    Keep the pairs with at least this MI, in bits.
query
    Score only these features (names, positions or a mask) against all. Only they choose their ``top_k``.
    A variant is also found by its rsID.
sign
    Keep ``"positive"`` (co-occurring) or ``"negative"`` (exclusive) pairs only. Applied before ``top_k``.
min_distance
    Keep variants at least this many bases apart, or on different chromosomes. Applied before ``top_k``.
max_distance
    Keep variants at most this many bases apart. The cost then grows linearly with their number.
condition_on
    Compute MI within strata: one or several columns of ``obs``, an array of labels, or ``"depth"``,
    the number of features present in a sample. Whole numbers are labels, and other numbers are cut into
    quantile bins; ``"ST:labels"`` or ``"age:bins"`` forces either. ``"ancestry"`` finds strata in the data.
condition_bins
    The number of those bins. By default it grows with the number of samples.
""",
    "refinement": """
tree
    A Newick file or text with a tip for each sample, or ``"infer"``. Features are then linked if they are
    gained and lost on the same branches.
collapse
    Make one node of features that are the same in every sample.
min_overlap
    Leave out pairs observed together in fewer samples. By default 20, or half the samples if that is less.
fdr
    Test every pair, and keep those whose q-value is at most this. ``top_k`` chooses among them.
prune
    ``"aracne"`` drops the weakest edge of every triangle.
prune_tolerance
    Keep that edge if it is nearly as strong as the second weakest: 0.1 means within 10%.
clr
    Add the CLR score. It takes a pass over all pairs.
rank_by
    ``"pvalue"`` lets ``top_k`` choose by evidence, and puts the rows in that order. Use it with many strata,
    where MI is mostly chance.
replicates
    A column of ``obs``, or a label for each sample, that names its donor, family or subject. A finding must then hold
    across those, and not only across the samples.
""",
    "comparison": """
reference
    The group to compare it with. By default the other of two, or else all the rest.
condition_on
    Compare within strata, as in :func:`mi_omics.network`. They may be nested in the groups, as donors are.
condition_bins
    The number of bins for a measurement.
fdr
    Keep the pairs whose q-value is at most this.
top_k
    Of those, keep a pair if it is among the ``top_k`` of either feature whose signed MI changes most.
min_mi
    Keep the pairs whose signed MI changes by at least this, in bits.
query
    Judge only these features (names, positions or a mask) against all.
min_distance
    Keep variants at least this many bases apart, or on different chromosomes.
max_distance
    Keep variants at most this many bases apart.
collapse
    Make one node of features that are the same in every sample.
rank_by
    ``"pvalue"`` lets ``top_k`` choose by evidence in place of that change, and puts the rows in that order.
replicates
    A column of ``obs``, or a label for each sample, that names its donor, family or subject. A finding must then hold
    across those, and not only across the samples.
""",
    "ranking": """
trait
    A column of ``obs``, or a value for each sample. Samples without one are left out. Text, categories and a few
    whole numbers are classes, and other numbers are binned; ``"grade:labels"`` or ``"age:bins"`` forces either.
each_class
    Rank the features for each class against the rest, as for marker genes.
trait_bins
    The number of quantile bins for a measurement, 4 by default.
condition_on
    Rank within strata, as in :func:`mi_omics.network`.
condition_bins
    The number of bins for a measurement in ``condition_on``.
tree
    A Newick file or text, or ``"infer"``. A feature must then change on the same branches as the trait.
collapse
    Give one row to features that are the same in every sample.
rank_by
    ``"pvalue"`` puts the rows in the order of their evidence. Use it with many strata or a tree.
replicates
    A column of ``obs``, or a label for each sample, that names its donor, family or subject. A finding must then hold
    across those, and not only across the samples.
n_jobs
    Threads. By default, one for each CPU that the process may use.
max_memory
    The most memory to take, in bytes or as ``"4GB"``. By default, 80% of what is available.
""",
    "engine": """
backend
    ``"auto"``, ``"numba"``, ``"numpy"``, ``"sparse"`` or ``"torch"``. All give the same result.
device
    For PyTorch: ``"cpu"``, ``"cuda"`` or ``"mps"``.
n_jobs
    Threads. By default, one for each CPU that the process may use; with ``client``, one per task.
max_memory
    The most memory to take, in bytes or as ``"4GB"``. By default, 80% of what is available.
client
    A ``dask.distributed.Client`` whose workers score the pairs.
""",
    "variants": """
encoding
    When an allele counts as present: ``"carrier"`` (in any copy) or ``"homozygous"`` (in all). ``"dosage"``
    counts its copies, and ``"haplotype"`` makes each phased copy a sample of its own.
missing
    An unknown state is ``"missing"``, or counts as ``"absent"``.
region
    Keep the records that overlap ``"chr2:1000-2000"`` or ``"chr2"``, or one of several such regions.
""",
    "filters": """
samples
    The samples to keep, or a file that lists them.
min_count
    Keep the features present in at least this many samples.
min_freq
    Keep the features present in at least this share of their observed samples.
max_freq
    Keep the features present in at most this share of their observed samples.
max_missing
    Keep the features missing in at most this share of the samples.
group_by
    A GFF, GTF or BED file. Each gene or name in it becomes one feature: any of its variants, after the filters above.
""",
    "genes": """
genes
    A GFF, GTF or BED file. The genes that a variant lies in stand beside it in edges, pictures and the report.
""",
    "terms": """
lowercase
    Fold case.
stop_words
    Words to leave out: a language such as ``"english"`` or ``"spanish"``, ``"auto"`` to find which, a list,
    or a file.
ngram_range
    The least and the most consecutive tokens in a term.
characters
    Make terms of characters, not words, for scripts without spaces.
token_pattern
    A regular expression for one token. By default, two or more letters or digits with their marks.
tokenizer
    A function from a text to its tokens.
separator
    What stands between terms that are to be kept whole, such as ``";"`` between keywords.
min_df
    Keep the terms in at least this many documents; a float is a share.
max_df
    Keep the terms in at most this many documents; a float is a share.
max_features
    Keep only this many terms, those in the most documents.
""",
    "sheet": """
sheet
    Which sheet of a workbook that has several.
""",
    "charset": """
charset
    The character set of files that are not Unicode, such as ``"cp1251"``.
""",
    "symbols": """
gene_symbols
    A column of ``var`` by which genes are found and shown, in place of ``var_names``.
""",
    "plotted": """
data
    An AnnData on which :func:`mi_omics.tl.network` or :func:`mi_omics.tl.mutual_info` has run, or a Network.
key
    Which result of an AnnData. By default the network, or else the MI matrix.
gene_symbols
    A column of ``var`` by which genes are found and shown, in place of ``var_names``.
""",
    "figure": """
ax
    Draw here, not in a new figure.
show
    Show the figure. If false, return the Axes.
figsize
    The width and height of a new figure, in inches. By default they fit the content.
save
    Also write the figure to this ``.png``, ``.pdf`` or ``.svg`` file.
""",
    "example cells": """
>>> import scanpy as sc, mi_omics as mio
>>> adata = sc.datasets.pbmc68k_reduced().raw.to_adata()
""",
    "example network": """
>>> import scanpy as sc, mi_omics as mio
>>> adata = sc.datasets.pbmc68k_reduced().raw.to_adata()
>>> mio.tl.network(adata, condition_on="depth", fdr=0.05)
""",
    "example variants": """
>>> import mi_omics as mio
>>> cohort = mio.read_vcf("example_data/cohort.vcf.gz", preset="linkage", region="2")
>>> network = mio.network(cohort, preset="linkage")
""",
}


def documented(function: F) -> F:
    """Fill in each line of the docstring that is a section's name in braces."""
    if function.__doc__:
        text = inspect.cleandoc(function.__doc__)
        function.__doc__ = re.sub(
            r"^\{([\w ]+)\}$", lambda match: _SECTIONS[match[1]].strip(), text, flags=re.MULTILINE
        )
    return function
