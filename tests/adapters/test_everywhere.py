"""What all readers share: limits on frequency, subsets, sample sheets and hints."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mi_omics as mio
from tests.adapters.samples import COUNTS, edges
from tests.oracles import dense


@pytest.mark.parametrize("kind", ["table", "text", "maf", "expression", "packed", "vcf"])
def test_frequency_limits_for_every_input(cli, tmp_path, kind):
    present, path = COUNTS > 0, tmp_path / "input"
    if kind == "text":
        path.write_text("\n".join(" ".join(present.columns[row]) for row in present.to_numpy()))
    elif kind == "maf":
        pairs = present.stack().loc[lambda cells: cells].index.to_frame(name=["Tumor_Sample_Barcode", "Hugo_Symbol"])
        pairs.assign(Variant_Classification="Splice_Site").to_csv(path, sep="\t", index=False)
    elif kind == "expression":
        anndata.AnnData(COUNTS.astype(float)).write_h5ad(path := tmp_path / "input.h5ad")
    else:
        COUNTS.to_csv(path)
    if kind in ("packed", "vcf"):
        cli("pack", "table", path, "-o", path := tmp_path / "input.mipack")
    least, most = sorted(present.sum())[1], sorted(present.mean())[-2]
    kept = [name.lower() for name in present if present[name].sum() >= least and present[name].mean() <= most]
    assert 1 < len(kept) < 6
    for limit in (["--min-count", least], ["--min-freq", least / 24]):
        result = cli(kind, path, *limit, "--max-freq", most, "--matrix")
        assert result.stdout.lower().splitlines()[0].split("\t")[1:] == kept
        assert "Left out: features" in result.stderr


def test_frequencies_are_of_the_observed_samples():
    matrix = mio.BinaryMatrix([[1, 1], [np.nan, 0], [np.nan, 0], [0, 0]]).filter(min_freq=0.5)
    assert (matrix.var.index.tolist(), matrix.left_out) == (["0"], {"features below the minimum frequency": 1})


def test_subsets_are_those_of_pandas():
    frame = (COUNTS > 2).astype(float).where(COUNTS != 1)
    matrix = mio.BinaryMatrix(frame)
    for index, expected in [
        (np.s_[::-2], frame.iloc[::-2]),
        (np.s_[:, ["gC", "gA"]], frame[["gC", "gA"]]),
        (np.s_[[5, -1, 0], "gB"], frame.iloc[[5, -1, 0], [1]]),
        (np.s_[(frame["gA"] == 1)[::-1], 1:3], frame[frame["gA"] == 1].iloc[:, 1:3]),
        ("s03", frame.loc[["s03"]]),
    ]:
        subset = matrix[index]
        assert_array_equal(dense(subset), expected)
        assert (list(subset.obs.index), list(subset.var.index)) == (list(expected.index), list(expected))
    with pytest.raises(KeyError, match="lacks the features 'x'"):
        matrix[:, "x"]
    with pytest.raises(ValueError, match="chosen twice"):
        matrix[[1, 1]]


@pytest.mark.parametrize("above", ["", "999\tp1\n"], ids=["from the first sample", "from another"])
def test_a_sample_sheet_without_a_header(cli, tmp_path, above):
    names, rng = [f"{k:03}" for k in range(1, 41)], np.random.default_rng(0)
    lines = ["##fileformat=VCFv4.2", "##contig=<ID=1>", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines.append("\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *names]))
    lines += [f"1\t{pos}\t.\tA\tG\t.\t.\t.\tGT\t" + "\t".join(rng.choice(["0/0", "0/1"], 40)) for pos in (1, 2, 3)]
    (vcf := tmp_path / "numeric_ids.vcf").write_text("\n".join(lines) + "\n")
    rows = "".join(f"{name}\tp{k % 2}\n" for k, name in enumerate(names))
    (tmp_path / "popmap.txt").write_text(above + rows)
    (tmp_path / "sheet.txt").write_text("#Sample\tPop\n#Its id\tIts group\n#STRING\tSTRING\n#1\t1\nid\tpop\n" + rows)
    result = cli("vcf", vcf, "--metadata", tmp_path / "popmap.txt", "--condition-on", "column2")
    assert "has no header. Beside the names, its columns are called column2 (such as 'p" in result.stderr
    assert edges(result).equals(edges(cli("vcf", vcf, "--metadata", tmp_path / "sheet.txt", "--condition-on", "pop")))


def test_only_a_command_that_works_is_suggested(cli, tmp_path):
    COUNTS.to_csv(tmp_path / "counts.txt", sep="\t")
    assert "input for 'mi-omics table'" in cli("maf", tmp_path / "counts.txt").stderr
    pd.DataFrame({"Title": ["a", "b"], "Abstract": ["c", "d"]}).to_csv(tmp_path / "papers.csv", index=False)
    assert cli("text", tmp_path / "papers.csv").stderr.endswith("with --text-column.\n")
