"""One click command per kind of input, which returns a BinaryMatrix. ``main`` adds the shared options."""

from .expression import expression
from .packed import packed
from .tables import maf, table
from .text import text
from .variants import plink, vcf

KINDS = {str(command.name): command for command in (vcf, expression, text, table, maf, plink, packed)}
