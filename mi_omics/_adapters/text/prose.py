"""Running text: cut it into units, and take out what publishers put around it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal

import regex

Unit = Literal["auto", "line", "sentence", "paragraph"] | int | None

_PARAGRAPH_BREAK = re.compile(r"(?:\r\n|\r|\n)(?:[ \t]*(?:\r\n|\r|\n))+")
# A sentence ends before a capital, but not after an initial or a title. CJK full stops need no space.
_SENTENCE_BREAK = regex.compile(
    r"""(?<!\b(?:\p{Lu}|Mr|Mrs|Ms|Dr|St|Prof|Fig|No|vs|e\.g|i\.e|al)\.)(?<=[.!?]["'\u2019\u201d\u00bb)]*)\s+"""
    r"""(?=["'\u2018\u201c\u00ab\u00bf\u00a1(]*[\p{Lu}\p{Lo}])|(?<=[\u3002\uff01\uff1f])"""
)
_GUTENBERG_START = re.compile(r"^\W*\*{3} ?START OF (?:THE|THIS) PROJECT GUTENBERG.*$", re.MULTILINE)
_GUTENBERG_END = re.compile(r"^\W*(?:\*{3} ?END OF (?:THE|THIS) |End of (?:the |this )?)PROJECT GUTENBERG", re.M | re.I)
# Publishers append their notice to an abstract, so it runs to the end. Only a short one is taken for a notice.
_COPYRIGHT = re.compile(
    r"(?:(?:Crown )?Copyright:? *(?:\u00a9|\([cC]\)|(?=(?:19|20)\d\d))|\u00a9|\([cC]\) *(?=(?:19|20)\d\d))"
    r"[^\r\n]{0,400}\s*\Z"
    r"|(?:This article is protected by copyright\. *)?All rights reserved\.?\s*\Z"
)
_PLACEHOLDER = re.compile(
    r"\W*(?:no abstract(?: is)?(?: available| provided)?|abstract (?:not |un)available|n/a)\W*", re.I
)
_WRAP_WIDTHS = range(40, 101)


def pieces(text: str, unit: Unit) -> Iterator[str]:
    """The units of a text. Windows of words do not overlap, as a pair in several would be counted several times."""
    if unit == "line":
        found = text.splitlines()
    elif isinstance(unit, int):
        words = text.split()
        found = [" ".join(words[start : start + unit]) for start in range(0, len(words), unit)]
    else:
        lines = text.splitlines()
        found = _PARAGRAPH_BREAK.split(text) if is_wrapped(lines) or not all(map(str.strip, lines[1:-1])) else lines
        if unit == "sentence":
            found = [sentence for paragraph in found for sentence in _SENTENCE_BREAK.split(paragraph)]
    return filter(str.strip, found)


def is_wrapped(lines: Sequence[str]) -> bool:
    """Whether most lines break only because the next word would not fit, in the middle of a sentence."""
    broken = [(line.rstrip(), below.split()[0]) for line, below in pairwise(lines) if line.strip() and below.strip()]
    if len(broken) < 10:
        return False
    width = sorted(len(line) for line, _ in broken)[len(broken) * 95 // 100]
    forced = sum(len(line) + len(word) >= 0.85 * width and not line.endswith((".", "!", "?")) for line, word in broken)
    return width in _WRAP_WIDTHS and forced > 0.6 * len(broken) and not all(map(str.strip, lines))


def without_gutenberg(text: str, left_out: Counter[str]) -> str:
    """The book between Project Gutenberg's header and its licence."""
    start = _GUTENBERG_START.search(text)
    end = _GUTENBERG_END.search(text, start.end() if start else 0)
    book = text[start.end() if start else 0 : end.start() if end else None]
    if start or end:
        n_lines = sum(bool(line.strip()) for line in text.splitlines()) - sum(
            bool(line.strip()) for line in book.splitlines()
        )
        left_out["lines of Project Gutenberg's header and licence"] += n_lines
    return book


def without_notices(text: str, left_out: Counter[str]) -> str | None:
    """A text without a copyright notice at its end, or None if it only says that there is no abstract."""
    if len(text) < 60 and _PLACEHOLDER.fullmatch(text):
        left_out["placeholders for an abstract"] += 1
        return None
    if notice := _COPYRIGHT.search(text, max(len(text) - 450, 0)):
        left_out["copyright notices"] += 1
        return text[: notice.start()]
    return text
