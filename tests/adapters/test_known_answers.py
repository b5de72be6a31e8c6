"""Public data sets, against answers from a plain text parser, htslib, scikit-learn and SciPy."""

import anndata
import numpy as np
import pytest

import mi_omics as mio

pytestmark = pytest.mark.filterwarnings("ignore:Samples differ widely", "ignore:.*(with no read|are the allele)")


@pytest.mark.parametrize(
    ("file", "samples", "features", "present", "missing"),
    [
        ("plink/LCT.vcf.gz", 503, 607, 88_470, 3),
        ("vcf/1kg_30x_chrX_G6PD_mixed_ploidy.vcf.gz", 3_202, 380, 35_614, 0),
        ("vcf/1kg_chr20_300samples.vcf.gz", 300, 24_990, 1_122_437, 0),
        ("vcf/1kg_p3_chr22_16-16.5Mb.vcf.gz", 2_504, 6_139, 495_959, 0),
        ("vcf/1kg_pilot_629samples_missing.vcf.gz", 629, 381, 14_839, 106_257),
        ("vcf/gatk_joint_100samples_multiallelic.vcf", 100, 1_172, 15_670, 13_706),
        ("vcf/gatk_joint_chrX_haploid_diploid_star.vcf", 2, 12_192, 16_724, 173),
        ("vcf/gvcf_combined_2samples.g.vcf", 2, 413, 0, 826),
        ("vcf/haploid_pneumococcus_1837samples.vcf.gz", 1_837, 265, 24_950, 82),
        ("vcf/sv_gatksv_1kg_156samples.vcf.gz", 156, 1_286, 30_131, 19_188),
    ],
)
def test_vcf_counts(data, file, samples, features, present, missing):
    adata = mio.read_vcf(data / file).to_anndata()
    assert (*adata.shape, (adata.X.data == 1).sum(), np.isnan(adata.X.data).sum()) == (
        samples,
        features,
        present,
        missing,
    )
    assert adata.var_names.is_unique


def check(partners, other, table, mi, pvalue):
    edge = partners.loc[other]
    assert (edge.n11, edge.n10, edge.n01, edge.n00) == table
    assert edge.mi == pytest.approx(mi, abs=1e-12)
    assert edge.pvalue == pytest.approx(pvalue, rel=1e-5, abs=0)


def partners_of(matrix, name):
    return mio.get.partners(mio.network(matrix, query=name, top_k=None), name, None)


@pytest.mark.parametrize(
    ("file", "a", "b", "answer"),
    [
        ("plink/LCT.vcf.gz", "2:136401934:G:A", "2:136402117:A:G", ((23, 0, 271, 209), 0.036544281521, 3.50492e-06)),
        (
            "vcf/1kg_pilot_629samples_missing.vcf.gz",
            "2:10437:C:T",
            "2:10649:T:G",
            ((25, 63, 38, 218), 0.015735843756, 6.42962e-03),
        ),
        (
            "vcf/gatk_joint_100samples_multiallelic.vcf",
            "22:16050252:A:T",
            "22:16051347:G:C",
            ((9, 12, 20, 19), 0.004676808611, 0.595408),
        ),
    ],
)
def test_vcf_pairs(data, file, a, b, answer):
    check(partners_of(mio.read_vcf(data / file), a), b, *answer)


def test_pbmc_pairs(data):
    adata = anndata.read_h5ad(data / "singlecell/pbmc3k_raw_counts.h5ad")
    mio.tl.network(adata, query=["HLA-DRB1", "MS4A1", "CD3D"], top_k=None)
    check(mio.get.partners(adata, "HLA-DRB1"), "HLA-DRB5", (891, 344, 48, 1417), 0.428791930652, 0)
    check(mio.get.partners(adata, "MS4A1", 1), "CD79A", (289, 134, 137, 2140), 0.211129794789, 1.79006e-173)
    check(mio.get.partners(adata, "CD3D"), "HLA-DRA", (486, 919, 1016, 279), 0.146137562516, 9.14215e-121)
    assert adata.var.loc["MS4A1", "mi_network_count"] == 423
    assert adata.var.loc["MS4A1", "mi_network_entropy"] == pytest.approx(0.626275189074, abs=1e-12)

    common = adata[:, np.argsort(-adata.var["mi_network_count"].to_numpy(), kind="stable")[:4000]].copy()
    mio.tl.mutual_info(common)
    full, ms4a1 = common.varp["mutual_info"], common.var_names.get_loc("MS4A1")
    assert full[ms4a1, ms4a1] == np.float32(0.626275189074)
    assert set(common.var_names[list(divmod(np.triu(full, 1).argmax(), 4000))]) == {"HLA-DRB1", "HLA-DRB5"}


def test_maf_pairs(data):
    tumours = mio.read_maf(data / "presence_absence/tcga_laml.maf.gz")
    assert tumours.shape == (193, 1_241)
    check(partners_of(tumours, "NPM1"), "FLT3", (17, 16, 35, 125), 0.041481401645, 9.92984e-04)
    check(partners_of(tumours, "FLT3"), "TP53", (0, 52, 15, 126), 0.036912886806, 0.0125113)


def test_text_pairs(data):
    speeches = mio.read_text(data / "text/sotu_paragraphs.csv.gz")
    assert speeches.shape == (23_606, 26_573)
    check(partners_of(speeches, "united"), "states", (3439, 222, 1046, 18899), 0.399606252096, 0)
    check(partners_of(speeches, "soviet"), "union", (154, 123, 800, 22529), 0.019605597706, 2.58626e-141)
    assert speeches.obs["year"].dtype == np.int64
