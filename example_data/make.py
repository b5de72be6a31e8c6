"""Write the simulated example files beside this script. The same library versions give the same data."""

import csv
import gzip
import io
from pathlib import Path

import anndata
import msprime
import numpy as np
import pandas as pd
import scipy.sparse as sp

HERE = Path(__file__).parent
SEED = 2024
N_PER_POPULATION = 150


def cohort() -> None:
    """Two chromosomes that recombine freely, so that only ancestry links one to the other."""
    demography = msprime.Demography()
    for name in ("north", "south", "ancestors"):
        demography.add_population(name=name, initial_size=5_000)
    demography.add_population_split(time=2_000, derived=["north", "south"], ancestral="ancestors")
    populations = ["north"] * N_PER_POPULATION + ["south"] * N_PER_POPULATION
    names = [f"sim{k:03}" for k in range(len(populations))]
    lines = [
        "##fileformat=VCFv4.2",
        "##source=simulated with msprime by example_data/make.py",
        "##contig=<ID=1,length=400000>",
        "##contig=<ID=2,length=400000>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *names]),
    ]
    for chrom in (1, 2):
        ancestry = msprime.sim_ancestry(
            dict.fromkeys(("north", "south"), N_PER_POPULATION),
            demography=demography,
            sequence_length=400_000,
            recombination_rate=2e-8,
            random_seed=SEED + chrom,
        )
        for variant in msprime.sim_mutations(ancestry, rate=1e-8, random_seed=SEED + chrom).variants():
            calls = [f"{a}|{b}" for a, b in variant.genotypes.reshape(-1, 2)]
            ref, *alts = variant.alleles
            site = [str(chrom), str(int(variant.site.position) + 1), ".", ref, ",".join(alts), ".", "PASS", ".", "GT"]
            lines.append("\t".join(site + calls))
    (HERE / "cohort.vcf.gz").write_bytes(gzip.compress("\n".join([*lines, ""]).encode(), mtime=0))
    pd.DataFrame({"sample": names, "population": populations}).to_csv(
        HERE / "cohort_samples.tsv", sep="\t", index=False
    )


def cells(rng: np.random.Generator) -> None:
    """Three cell types with 15 markers each, among 455 genes that follow the sequencing depth alone."""
    n_cells, n_markers, n_others = 1_200, 15, 455
    types = rng.choice(list("ABC"), n_cells)
    markers = [np.outer(np.where(types == kind, 1.0, 0.02), rng.uniform(0.8, 3, n_markers)) for kind in "ABC"]
    others = np.tile(rng.lognormal(-1.8, 1.1, n_others), (n_cells, 1))
    counts = rng.poisson(np.hstack([*markers, others]) * rng.lognormal(0, 0.5, (n_cells, 1)))
    genes = [f"{kind}{k + 1}" for kind in "ABC" for k in range(n_markers)] + [f"noise{k + 1}" for k in range(n_others)]
    obs = pd.DataFrame({"cell_type": pd.Categorical(types)}, index=[f"cell{k}" for k in range(n_cells)])
    adata = anndata.AnnData(sp.csr_matrix(counts, dtype=np.float32), obs=obs, var=pd.DataFrame(index=genes))
    adata.uns["source"] = "simulated by example_data/make.py"
    adata.write_h5ad(HERE / "cells.h5ad", compression="gzip")


def corpus(rng: np.random.Generator) -> None:
    """Bags of words from three topics, with a fixed phrase in each."""
    topics = {
        "kitchen": ("olive oil", "flour butter oven salt onion garlic simmer dough pepper roast"),
        "sky": ("black hole", "telescope orbit galaxy comet planet eclipse nebula star moon gravity"),
        "garden": ("compost heap", "seedling soil prune hedge bloom weeds trowel mulch roots rain"),
    }
    common = "the and with for from today then very some more this that after before small large new old good long"
    common = common.split()
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(["year", "topic", "text"])
    for _ in range(900):
        topic, length = rng.choice(list(topics)), 2 + rng.poisson(rng.lognormal(1.8, 0.6))
        phrase, own = topics[topic]
        words = [rng.choice(own.split() if rng.random() < 0.45 else common) for _ in range(length)]
        writer.writerow([rng.integers(2015, 2025), topic, " ".join(words + [phrase] * (rng.random() < 0.3))])
    (HERE / "notes.csv").write_text(out.getvalue())


def pangenome(rng: np.random.Generator) -> None:
    """A plasmid of five genes, two capsule types that exclude each other, and unrelated genes."""
    n_isolates = 150
    plasmid, capsule = rng.random(n_isolates) < 0.35, rng.random(n_isolates) < 0.5
    genes = {f"plasmid{k + 1}": plasmid ^ (rng.random(n_isolates) < 0.03) for k in range(5)}
    genes |= {"capsuleA": capsule, "capsuleB": ~capsule}
    genes |= {f"group{k + 1}": rng.random(n_isolates) < rng.uniform(0.05, 0.95) for k in range(53)}
    table = pd.DataFrame(genes, index=[f"isolate{k}" for k in range(n_isolates)]).T.astype(int)
    table.to_csv(HERE / "pangenome.Rtab", sep="\t", index_label="Gene")


def related_genomes(rng: np.random.Generator) -> None:
    """Genes gained and lost along a tree, as Roary would report them. Only the three elements' genes move together."""
    n_genomes = 200
    names = [f"iso{k:03}" for k in range(n_genomes)]
    tree = msprime.sim_ancestry(n_genomes, ploidy=1, random_seed=SEED).first()

    def history(redraws: float, share: float) -> np.ndarray:
        """For each node, the state drawn on the branch above it, or -1. Short branches get more than their due."""
        lengths = np.sqrt([tree.branch_length(node) for node in range(tree.root + 1)])
        drawn = rng.random(len(lengths)) < -np.expm1(-redraws * lengths / lengths.sum())
        drawn[tree.root] = True
        return np.where(drawn, rng.random(len(lengths)) < share, -1)

    def inherited(states: np.ndarray) -> np.ndarray:
        states = states.copy()
        for node in tree.preorder():
            if states[node] < 0:
                states[node] = states[tree.parent(node)]
        return states[:n_genomes] > 0

    def cargo(element: np.ndarray) -> np.ndarray:
        """It follows its element, but has a few changes of its own."""
        own = history(8, 0.3)
        return inherited(np.where(element < 0, own, element))

    plasmid, phage, capsule = history(70, 0.35), history(70, 0.3), history(70, 0.5)
    genes = [
        (name, "plasmid backbone protein", inherited(plasmid)) for name in ("repA", "parA", "parB", "traA", "traB")
    ]
    resistances = {"blaTEM": "beta-lactamase", "tetA": "tetracycline efflux pump", "sul1": "dihydropteroate synthase"}
    genes += [(name, product, cargo(plasmid)) for name, product in resistances.items()]
    genes += [(name, "prophage protein", inherited(phage)) for name in ("int", "xis", "terL", "terS")]
    genes += [(name, product, cargo(phage)) for name, product in (("toxA", "toxin"), ("lysA", "endolysin"))]
    genes += [(f"cpsA{k}", "capsule type A protein", inherited(capsule)) for k in (1, 2, 3)]
    genes += [(f"cpsB{k}", "capsule type B protein", ~inherited(capsule)) for k in (1, 2)]
    others = [np.ones(n_genomes, bool)] * 10
    for _ in range(200):
        others += [inherited(history(rng.lognormal(2.8, 0.8), rng.uniform(0.1, 0.5)))] * rng.choice([1, 1, 1, 1, 4])
    genes += [(f"group_{k + 1}", "hypothetical protein", present) for k, present in enumerate(others) if present.any()]

    header = ["Gene", "Non-unique Gene name", "Annotation", "No. isolates", "No. sequences"]
    header += ["Avg sequences per isolate", "Genome Fragment", "Order within Fragment", "Accessory Fragment"]
    header += ["Accessory Order with Fragment", "QC", "Min group size nuc", "Max group size nuc", "Avg group size nuc"]
    rows = []
    for number, (name, product, present) in enumerate(genes, 1):
        count, size = present.sum(), 3 * rng.integers(100, 600)
        tags = [f"{k}_{number}" if found else "" for k, found in enumerate(present)]
        rows.append([name, "", product, count, count, 1, 1, number, "", "", "", size, size, size, *tags])
    table = pd.DataFrame(rows, columns=header + names).sort_values("No. isolates", ascending=False, kind="stable")
    table.to_csv(HERE / "gene_presence_absence.csv", index=False, lineterminator="\n")
    (HERE / "core_genome.nwk").write_text(tree.as_newick(precision=6, node_labels=dict(enumerate(names))) + "\n")


if __name__ == "__main__":
    cohort()
    for offset, write in enumerate((cells, corpus, pangenome, related_genomes)):
        write(np.random.default_rng(SEED + offset))
