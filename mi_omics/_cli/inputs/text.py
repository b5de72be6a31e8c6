"""The command that reads documents."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import click
from click import option

from ..options import FILE, converting
from .common import DELIMITER, INPUTS, SHEET, with_frequency_limits

if TYPE_CHECKING:
    from ..._matrix.matrix import BinaryMatrix


def _documents(text: str) -> int | float:
    return int(text) if text.isdecimal() else float(text)


def _ngrams(text: str) -> tuple[int, int]:
    least, most = map(int, re.split("[-,:]", text) if not text.isdecimal() else (text, text))
    return least, most


_SHARE = converting(_documents, "a number of documents, or a share such as 0.5")


@click.command()
@INPUTS
@option("--text-column", metavar="NAME", help="Holds the documents in a table, or a tag of records.  [default: text]")
@option(
    "--unit",
    metavar="line|sentence|paragraph|N",
    callback=converting(lambda text: int(text) if text.isdecimal() else text, "a unit"),
    help="What makes a document. N is a window of so many words, and 'auto' takes wrapped files by paragraph.",
)
@option(
    "--drop-boilerplate/--no-drop-boilerplate",
    default=False,
    help="Leave out Project Gutenberg's header and licence, copyright notices and 'no abstract'.",
)
@option("--vocabulary", type=FILE, help="The terms of a Matrix Market file: one a line, or a gensim dictionary.")
@option("--lowercase/--no-lowercase", default=True, help="Fold case.  [default: yes]")
@option("--stop-words", metavar="LANGUAGE|FILE", help="Words to leave out: english, spanish and others, or auto.")
@option(
    "--ngrams",
    "ngram_range",
    default="1",
    metavar="N[-M]",
    callback=converting(_ngrams, "a length such as 2, or a range such as 1-2"),
    help="Consecutive tokens in a term.  [default: 1]",
)
@option("--characters", is_flag=True, help="Make terms of characters, for scripts without spaces.")
@option("--token-pattern", metavar="REGEX", help="One token.  [default: two or more letters or digits]")
@option("--separator", metavar="TEXT", help="Keep the terms between these whole, such as ';' for keywords.")
@option(
    "--min-df", default="1", metavar="N|X", callback=_SHARE, help="Keep terms in at least N documents, or this share."
)
@option(
    "--max-df", default="1.0", metavar="N|X", callback=_SHARE, help="Keep terms in at most N documents, or this share."
)
@option("--max-features", type=int, metavar="N", help="Keep the N terms that are in the most documents.")
@SHEET
@DELIMITER
@with_frequency_limits
def text(inputs: tuple[str, ...], **options: Any) -> BinaryMatrix:
    """Words in documents: lines, files, tables, JSON Lines, RIS or PubMed.

    A file has one document a line, and a folder one a file. In a table, the other columns can be conditioned on.

    \b
    Example:
      mi-omics text scopus.csv --text-column Abstract --preset text -o edges.tsv
    """
    from ..._adapters.text.documents import read_text

    return read_text(inputs, **options)
