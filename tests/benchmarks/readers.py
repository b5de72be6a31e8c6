"""The readers of tables and of text, against the libraries that a user would otherwise read with."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from sklearn.feature_extraction.text import CountVectorizer

import mi_omics as mio
from mi_omics._matrix.matrix import feature_table
from mi_omics._utils import resources

from .harness import DATA, NO_DATA, THREADS, Settings, markdown, race, seconds


def on_threads(threads, read, *arguments, **options):
    with resources.limited(threads):
        return read(*arguments, **options)


def tables(settings: Settings) -> str:
    """Simulated genes x genomes, most genes rare or nearly everywhere. pyarrow only parses; we also pack the bits."""
    rng, n_genes, n_genomes = np.random.default_rng(0), settings.size(20_000), 2000
    present = rng.random((n_genes, n_genomes), np.float32) < rng.beta(0.3, 0.6, (n_genes, 1))
    kinds = {"0/1 (`.Rtab`)": present.view(np.int8), "counts": present * rng.geometric(0.2, present.shape)}
    pa.set_cpu_count(THREADS)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path, tabs = Path(folder, "genes.Rtab"), pyarrow.csv.ParseOptions(delimiter="\t")
        for kind, values in kinds.items():
            columns = {"Gene": [f"group_{k}" for k in range(n_genes)]} | {f"s{k}": v for k, v in enumerate(values.T)}
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
            with path.open("wb") as file:
                file.write(("\t".join(columns) + "\n").encode())
                pyarrow.csv.write_csv(pa.table(columns), file, options)
            assert np.array_equal(feature_table(mio.read_table(path))["count"], present.sum(axis=1))
            contenders = {
                "ours": partial(on_threads, THREADS, mio.read_table, path),
                "pyarrow": partial(pyarrow.csv.read_csv, path, parse_options=tabs),
                "tuned": partial(pyarrow.csv.read_csv, path, pyarrow.csv.ReadOptions(block_size=1 << 23), tabs),
            }
            times = race(contenders, min(settings.rounds, 3))
            peers = (f"{seconds(times[name])} ({times[name] / times['ours']:.1f}x)" for name in ("pyarrow", "tuned"))
            rows.append([f"{n_genes:,} x {n_genomes:,}, {kind}", seconds(times["ours"]), *peers])
    return markdown(["table", "`read_table`", "`pyarrow.csv.read_csv`", "the same in blocks of 8 MB"], rows)


def tokenising(settings: Settings) -> str:
    """Texts in memory to a matrix. scikit-learn stops at a sparse matrix; we also pack the bits."""
    if not DATA.is_dir():
        return NO_DATA
    speeches = pd.read_csv(DATA / "text/sotu_paragraphs.csv.gz")["text"].tolist()
    quijote = (DATA / "text/quijote_es_paragraphs.txt").read_text().splitlines()
    rows = []
    for name, texts, options in (
        ("State of the Union", speeches, {}),
        ("the same, words and pairs, `min_df=5`", speeches, {"ngram_range": (1, 2), "min_df": 5}),
        ("Don Quijote", quijote, {}),
    ):
        texts = texts[: settings.size(len(texts))]
        vectorizer = CountVectorizer(binary=True, **options)
        contenders = {
            threads: partial(on_threads, threads, mio.from_documents, texts, **options) for threads in (1, THREADS)
        }
        contenders["peer"] = partial(vectorizer.fit_transform, texts)
        results = {}
        times = race(contenders, min(settings.rounds, 3), verify=results.__setitem__)
        assert results[THREADS].var.index.tolist() == vectorizer.get_feature_names_out().tolist()
        assert np.array_equal(feature_table(results[THREADS])["count"], np.ravel(results["peer"].sum(axis=0)))
        ours = (f"{seconds(times[threads])} ({times['peer'] / times[threads]:.1f}x)" for threads in (1, THREADS))
        rows.append([f"{name}: {len(texts):,} paragraphs", seconds(times["peer"]), *ours])
    return markdown(["corpus", "`CountVectorizer`", "`from_documents`, 1 thread", f"{THREADS} threads"], rows)


SECTIONS = {"tables": tables, "tokenising": tokenising}
