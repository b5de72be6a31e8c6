"""Record the installed release's interface and stored results: ``python -m tests.compatibility.record``.

Run it once for each release, at that commit. What it wrote is never changed afterwards.
"""

import json
import lzma
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import anndata
import joblib
import numpy as np
import pandas as pd

import mi_omics as mio
from mi_omics._results.archive import write_archive

from .interface import flags, signatures

EXAMPLES = Path(__file__).parents[2] / "example_data"
EDGE_FORMATS = ("tsv", "tsv.gz", "csv", "csv.gz", "parquet", "graphml", "h5ad")
PACKED = {
    "variants": "vcf cohort.vcf.gz --region 1:1-30000 --metadata cohort_samples.tsv",
    "dosages": "vcf cohort.vcf.gz --region 2:1-30000 --encoding dosage --min-freq 0.2",
}
SHARDED = {
    "plain": "table pangenome.Rtab --top-k 2",
    "tested": "text notes.csv --condition-on depth --top-k 3 --fdr 0.05 --prune aracne --clr",
    "query": "vcf cohort.vcf.gz --region 1:1-30000 --query {query} --max-distance 20kb --all --min-mi 0.002",
    "tree": "table gene_presence_absence.csv --tree core_genome.nwk --collapse --fdr 0.05",
    "compared": "text notes.csv --compare topic --group {topic} --top-k 1 --fdr 1",
    "replicated": "text notes.csv --preset text --replicates year --rank-by pvalue --top-k 1",
}


def run(command, *more):
    arguments = [sys.executable, "-m", "mi_omics", *command.split(), *map(str, more), "--quiet"]
    subprocess.run(arguments, cwd=EXAMPLES, check=True)


def record_slots(folder):
    adata = anndata.read_h5ad(EXAMPLES / "cells.h5ad")[:200, :24].copy()
    adata.var_names = [*adata.var_names[:-1], adata.var_names[0]]
    mio.pp.binarize(adata)
    mio.tl.mutual_info(adata)
    mio.tl.mutual_info(adata, top_k=3, key_added="best")
    mio.tl.network(adata, top_k=3, threshold=np.arange(24) % 2, mask_obs=np.arange(200) > 9, condition_on="depth")
    mio.tl.modules(adata)
    adata.write_h5ad(folder / "slots.h5ad", compression="gzip")
    mio.get.edges(adata).to_csv(folder / "slots.edges.tsv", sep="\t", index=False)


def record_files(folder):
    for ending in EDGE_FORMATS:
        run("table pangenome.Rtab --top-k 1 --modules --module-fdr 1 -o", folder / f"edges.{ending}")
    rare = np.random.default_rng(0).random((5000, 20)) < np.geomspace(0.002, 0.1, 20)  # both lists and bits
    write_archive(folder / "lists.mipack", mio.BinaryMatrix(rare))
    for name, command in PACKED.items():
        run(f"pack {command} -o", folder / f"{name}.mipack")
    for name in ("lists", *PACKED):
        run("packed --top-k 1 -o", folder / f"{name}.edges.tsv", folder / f"{name}.mipack")
    query = mio.read_vcf(EXAMPLES / "cohort.vcf.gz", min_freq=0.3).var.index[0]
    topic = min(mio.read_text(EXAMPLES / "notes.csv").obs["topic"].astype(str))
    for name, command in SHARDED.items():
        shards = [folder / f"{name}.{index}.shard" for index in (1, 2)]
        for index, shard in enumerate(shards, 1):
            run(command.format(query=query, topic=topic), "--shard", f"{index}/2", "-o", shard)
        run("merge -o", folder / f"{name}.edges.tsv", *shards)


def pickled_values():
    """A few common features with missing values, many rare ones, which are kept as lists, and a batch."""
    rng = np.random.default_rng(0)
    batch = rng.integers(2, size=4200)
    values = (rng.random((4200, 10)) < np.geomspace(0.004, 0.4, 10) * (1 + batch[:, None])).astype(float)
    values[:, 6:] = np.where(rng.random((4200, 4)) < 0.5, values[:, [6]], values[:, 6:])
    values[:40, 8] = np.nan
    return values, batch


def record_pickles(folder):
    """Record these with the lowest supported pandas, whose pickles the later ones read."""
    values, batch = pickled_values()
    matrix = mio.BinaryMatrix(values, var=pd.DataFrame(index=list("abcdefghij")))
    network = mio.network(matrix, top_k=3, condition_on=batch, prune="aracne", prune_tolerance=0.2)
    network.find_modules(min_size=2)
    dosages = mio.BinaryMatrix(values[:50] + values[50:100], categorical=True)
    objects = {"matrix": matrix, "network": network, "dosages": dosages}
    if hasattr(mio, "MutualInfoSelector"):
        objects["selector"] = mio.MutualInfoSelector(k=3).fit(values, batch)
    (folder / "objects.pickle.xz").write_bytes(lzma.compress(pickle.dumps(objects)))
    joblib.dump(network, folder / "network.joblib.xz")
    network.edges.to_csv(folder / "pickled.edges.tsv", sep="\t", index=False)


def one_line_each(entries):
    return "{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items()) + "\n}\n"


if __name__ == "__main__":
    folder = Path(__file__).parent.resolve() / "releases" / mio.__version__
    folder.mkdir(parents=True)
    (folder / "signatures.json").write_text(one_line_each(signatures()))
    (folder / "flags.json").write_text(one_line_each(flags()))
    with warnings.catch_warnings(action="ignore"):
        record_slots(folder)
    record_files(folder)
    record_pickles(folder)
