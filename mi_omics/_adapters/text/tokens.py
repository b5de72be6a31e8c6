"""From documents to terms, with scikit-learn's analyser."""

import os
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import regex

from ..._io.decoding import lines, settle_charset
from ..._io.outputs import PathLike
from ..._io.sources import opened
from ..._utils.checks import check_whole

# scikit-learn's default, except that combining marks and joiners stay inside their word.
_LETTER, _INNER = r"[\p{L}\p{N}_]", r"[\p{L}\p{N}\p{M}_\u200c\u200d]"


Document = str | Iterable[str]
"""A text, or its tokens."""


@dataclass(frozen=True, kw_only=True)
class Tokenising:
    """The options that turn a document into terms."""

    lowercase: bool = True
    stop_words: PathLike | Iterable[str] | None = None
    ngram_range: tuple[int, int] = (1, 1)
    characters: bool = False
    token_pattern: str | None = None
    tokenizer: Callable[[str], Iterable[str]] | None = None
    charset: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.ngram_range, tuple | list) or len(self.ngram_range) != 2:
            raise ValueError(
                f"`ngram_range` must be the least and the most tokens in a term, not {self.ngram_range!r}."
            )
        check_whole("ngram_range", self.ngram_range[0], least=1)
        check_whole("ngram_range", self.ngram_range[1], least=self.ngram_range[0])
        if self.tokenizer is not None and self.token_pattern is not None:
            raise ValueError("`tokenizer` and `token_pattern` both split the text. Give one of them.")

    def normalise(self, text: str) -> str:
        return unicodedata.normalize("NFC", text.lower() if self.lowercase else text)

    def analyzer(self) -> Callable[[Document], list[str]]:
        from sklearn.feature_extraction.text import CountVectorizer

        split, stop_words = self.tokenizer or self._pattern().findall, self._stop_words()

        def tokens(document: Document) -> list[str]:
            found = (
                split(self.normalise(document))
                if isinstance(document, str)
                else [self.normalise(str(t)) for t in document]
            )
            return [token for token in found if token not in stop_words] if stop_words else list(found)

        if self.characters:
            return lambda document: self._character_ngrams(tokens(document), stop_words)
        vectorizer = CountVectorizer(
            tokenizer=tokens, lowercase=False, token_pattern=None, ngram_range=tuple(self.ngram_range)
        )
        return vectorizer.build_analyzer()  # type: ignore[no-any-return]

    def _pattern(self) -> regex.Pattern[str]:
        try:
            pattern = regex.compile(self.token_pattern or f"{_LETTER}{_INNER}{'*' if self.characters else '+'}")
        except regex.error as error:
            raise ValueError(f"`token_pattern` is not a valid regular expression: {error}.") from None
        if pattern.groups > 1:
            raise ValueError("`token_pattern` may capture one group at most. Write the others as (?:...).")
        return pattern

    def _character_ngrams(self, tokens: list[str], stop_words: set[str]) -> list[str]:
        """Within tokens, so never across punctuation. A character includes its combining marks."""
        least, most = self.ngram_range
        terms = []
        for token in tokens:
            letters = regex.findall(r"\X", token)
            for size in range(least, most + 1):
                terms += ["".join(letters[k : k + size]) for k in range(len(letters) - size + 1)]
        return [term for term in terms if term not in stop_words]

    def _stop_words(self) -> set[str]:
        from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

        words: Any = () if self.stop_words is None else self.stop_words
        if isinstance(words, str) and words.lower() == "english":
            words = ENGLISH_STOP_WORDS
        elif isinstance(words, str | os.PathLike):
            if not os.path.exists(words):
                raise ValueError(f"`stop_words` must be 'english' or a file of words, and {str(words)!r} is neither.")
            with opened(words) as source:
                text = [
                    line for line in lines(source, settle_charset(source, self.charset)) if not line.startswith("#")
                ]
            words = regex.findall(r'[^\s,;"]+', "".join(text))
        return {self.normalise(word) for word in words}

    def recorded(self) -> dict[str, Any]:
        return {
            "lowercase": self.lowercase,
            "stop_words": sorted(self._stop_words()) or None,
            "ngram_range": list(self.ngram_range),
            "characters": self.characters,
            "token_pattern": self.token_pattern,
            "tokenizer": self.tokenizer and getattr(self.tokenizer, "__name__", type(self.tokenizer).__name__),
        }
