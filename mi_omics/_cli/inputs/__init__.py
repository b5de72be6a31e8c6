"""One click command per kind of input, which returns a BinaryMatrix. ``main`` adds the shared options."""

from .common import packed
from .expression import expression
from .tables import maf, table
from .text import text
from .variants import alignment, plink, vcf

KINDS = {str(command.name): command for command in (vcf, expression, text, table, maf, plink, alignment, packed)}
