"""The programs whose tables are known by their headers."""

from typing import NamedTuple


class Tool(NamedTuple):
    """How a program lays out its table. The patterns match headers as ``fold`` spells them."""

    name: str
    names: str
    annotations: str = ""
    least: int = 0
    """How many of the annotations a table of this tool has at least."""
    features_in_rows: bool = True
    lists_genes: bool = False
    """A cell holds the names of the genes that are present, and nothing where there is none."""
    labels: str = ""
    """The annotation that tells several tables in one file apart."""
    kind: str | None = None
    """What the features are, as in ``Meaning``."""
    has_missing: bool = True
    """Otherwise a dot is absent."""
    skipped: str = ""
    """The columns that only repeat others."""
    suffix: str = ""
    """What follows the sample's name in a header, as it is typed."""


FEATURE = (
    "(ensembl|hgnc|hugo)?(gene(family|cluster)?|symbol|z?otu|asv|feature|taxon|taxa|peak|transcript|protein|orthogroup"
    "|variant|snp|kmer|unitig|term|word|ko|cog|pfam)s?(id|name|symbol|shortname)?s?|ensemblid|idref"
)
_ROARY = (
    "nonuniquegenename|annotation|noisolates|nosequences|avgsequencesperisolate|(genome|accessory)fragment|qc"
    "|orderwithinfragment|accessoryorderwithfragment|(min|max|avg)groupsizenuc|inference"
)
_PIRATE = (
    r"allelename|consensus(genename|product)|threshold|allelesatmaximumthreshold|number(genomes|\w+loci)|noloci|products"
    r"|(average|min|max)(dose|length\(bp\))|genomescontaining\w+|genenames|cluster(order)?"
)
_HUMANN_UNIT = r"_(Abundance|Coverage)(-\w+)?"
TOOLS = (
    Tool("Roary, Panaroo, Scoary or PPanGGOLiN", "gene", _ROARY, least=2, lists_genes=True, kind="pangenome"),
    Tool("PIRATE", "(gene|cluster)family", _PIRATE, least=2, lists_genes=True, kind="pangenome"),
    Tool("OrthoFinder", "orthogroup|hog", "og|genetreeparentclade", lists_genes=True, kind="pangenome"),
    Tool("QIIME or BIOM", "otuid|featureid", "confidence", kind="microbiome"),
    Tool(
        "mothur",
        "group",
        "label|num(otus|asvs|phylos?)",
        least=2,
        features_in_rows=False,
        labels="label",
        kind="microbiome",
    ),
    Tool("mothur", "representativesequence", "total", least=1, kind="microbiome"),
    Tool(
        "abricate",
        "file",
        "numfound",
        least=1,
        features_in_rows=False,
        lists_genes=True,
        kind="pangenome",
        has_missing=False,
    ),
    Tool("MetaPhlAn", "cladename", "(ncbi|clade)taxid|additionalspecies", kind="microbiome"),
    Tool("HUMAnN", "pathway(humann.*)?", kind="microbiome", suffix=_HUMANN_UNIT),
    Tool(
        "Bracken", "name", "taxonomy(id|lvl)", least=2, kind="microbiome", skipped=".*frac", suffix=r"(\.bracken)?_num"
    ),
    Tool("pyseer or unitig-caller", "(unitig|kmer)sequence", kind="pangenome"),
    Tool("", FEATURE, _ROARY),
)
NO_TOOL = Tool("", "")


class HitList(NamedTuple):
    """A program that writes a row for each gene that it finds in a genome. ``telltale`` is a header of its own."""

    name: str
    samples: str
    genes: str
    telltale: str
    unnamed: str
    """What to do if there is no column of samples."""


HIT_LISTS = (
    HitList("abricate", "file", "gene", "coveragemap", "Keep its column #FILE."),
    HitList(
        "AMRFinder",
        "name",
        "(gene|element)symbol",
        "(hmm(id|accession)|%identitytoreference(sequence)?)",
        "Run it with its option for the sample's name, and join the results of all samples.",
    ),
)
