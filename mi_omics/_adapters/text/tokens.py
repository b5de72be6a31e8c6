"""From documents to a sparse matrix of their terms, as scikit-learn's analyser finds them."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import regex
import scipy.sparse as sp
from stop_words import AVAILABLE_LANGUAGES, get_stop_words

from ..._io.decoding import lines, settle_charset
from ..._io.limits import require_for_parsing
from ..._io.outputs import PathLike
from ..._io.sources import opened
from ..._utils import resources
from ..._utils.checks import check_whole
from ..._utils.messages import note, progress

if TYPE_CHECKING:
    from ..._utils.types import Sparse


# scikit-learn's default, except that combining marks and joiners stay inside their word.
_LETTER, _INNER = r"[\p{L}\p{N}_]", r"[\p{L}\p{N}\p{M}_\u200c\u200d]"
_WORD_ALONE = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}]"  # in these scripts, one character is often a word
_ASCII_WORD = re.compile(r"\w\w+", re.ASCII)

Document = str | Iterable[str] | Mapping[str, float] | Iterable[tuple[str, float]]
"""A text, its tokens, or their counts."""
LONGEST_NGRAM = 100
_CHARACTERS_AT_ONCE = 1 << 21
_BYTES_PER_CHARACTER = 4  # of the terms, while they are strings
_LEAST_STOP_WORDS = 0.15  # of the tokens; running text has 30% to 60%
_LISTS = pa.large_list(pa.large_string())
# Spaces in place of the ASCII characters that no default token holds.
_SPACED = bytes(byte if byte > 127 or chr(byte).isalnum() or chr(byte) == "_" else 32 for byte in range(256))


@dataclass(frozen=True, kw_only=True)
class Tokenising:
    """The options that turn a document into terms."""

    lowercase: bool = True
    stop_words: PathLike | Iterable[str] | None = None
    ngram_range: tuple[int, int] = (1, 1)
    characters: bool = False
    token_pattern: str | None = None
    tokenizer: Callable[[str], Iterable[str]] | None = None
    separator: str | None = None
    charset: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.ngram_range, tuple | list) or len(self.ngram_range) != 2:
            raise ValueError(
                f"`ngram_range` must be the least and the most tokens in a term, not {self.ngram_range!r}."
            )
        check_whole("ngram_range", self.ngram_range[0], least=1)
        check_whole("ngram_range", self.ngram_range[1], least=self.ngram_range[0])
        if self.ngram_range[1] > LONGEST_NGRAM:
            raise ValueError(f"`ngram_range` may reach at most {LONGEST_NGRAM}, not {self.ngram_range[1]:,}. Lower it.")
        splitters = [name for name in ("tokenizer", "token_pattern", "separator") if getattr(self, name) is not None]
        if len(splitters) > 1:
            raise ValueError(f"`{splitters[0]}` and `{splitters[1]}` both split the text. Give one of them.")
        if self.separator == "":
            raise ValueError('`separator` is empty. Give what stands between the terms, as in `separator=";"`.')

    @property
    def has_default_tokens(self) -> bool:
        return not (self.characters or self.tokenizer or self.token_pattern or self.separator)

    @property
    def is_by_word(self) -> bool:
        """Whether the terms are the default tokens, each on its own."""
        return self.has_default_tokens and self.ngram_range[1] == 1

    def keeps_word(self, word: str) -> bool:
        return len(word) > 1 and word not in self._stop_words

    def normalise(self, text: str) -> str:
        return unicodedata.normalize("NFC", text.lower() if self.lowercase else text)

    def analyzer(self) -> Callable[[Document], list[str]]:
        split, stop_words, (least, most) = self._splitter(), self._stop_words, self.ngram_range

        def terms(document: Document) -> list[str]:
            found = split(self.normalise(document)) if isinstance(document, str) else self._tokens_of(document)
            tokens = [token for token in found if token not in stop_words] if stop_words else list(found)
            if self.characters:
                return self._character_ngrams(tokens, stop_words)
            ngrams = tokens.copy() if least == 1 else []
            for size in range(max(least, 2), min(most, len(tokens)) + 1):
                ngrams += map(" ".join, zip(*(tokens[k:] for k in range(size)), strict=False))
            return ngrams

        return terms

    def _splitter(self) -> Callable[[str], Iterable[str]]:
        if tokenizer := self.tokenizer:
            return lambda text: map(str, tokenizer(text))
        if self.separator:
            separator = self.normalise(self.separator)
            return lambda text: filter(None, (" ".join(term.split()) for term in text.split(separator)))
        findall = self._pattern().findall
        if not self.has_default_tokens:
            return findall
        return lambda text: _ASCII_WORD.findall(text) if text.isascii() else findall(text)

    def _tokens_of(self, document: Iterable[Any]) -> list[str]:
        """Those of a list, or of a bag of words whose count is above 0."""
        tokens: list[str] = []
        for token in document.items() if hasattr(document, "items") else document:
            if not isinstance(token, str):
                is_pair = isinstance(token, tuple | list) and len(token) == 2
                if is_pair and isinstance(token[0], str) and isinstance(token[1], Real | np.bool_):
                    if self.ngram_range[1] > 1 and not self.characters:
                        raise ValueError("A bag of words has no order, so leave out `ngram_range`.")
                    if not float(token[1]) > 0:
                        continue
                    token = token[0]
                elif not isinstance(token, Integral) and (isinstance(token, Real | tuple | list | bytes | None)):
                    raise TypeError(
                        f"A document holds {token!r:.40}, which is neither a token nor a (term, count). "
                        "For counts by column or by id, give the terms as `vocabulary`."
                    )
            if token := self.normalise(str(token)).strip():
                tokens += self._splitter()(token) if self.separator else [token]
        return tokens

    def _pattern(self) -> regex.Pattern[str]:
        default = f"{_LETTER}{_INNER}*" if self.characters else f"{_LETTER}{_INNER}+|{_WORD_ALONE}"
        try:
            pattern = regex.compile(self.token_pattern or default)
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
            for size in range(least, min(most, len(letters)) + 1):
                terms += ["".join(letters[k : k + size]) for k in range(len(letters) - size + 1)]
        return [term for term in terms if term not in stop_words]

    @property
    def language(self) -> str | None:
        name = self.stop_words.lower() if isinstance(self.stop_words, str) else None
        return name if name in AVAILABLE_LANGUAGES else None

    def with_language_of(self, documents: Iterable[Document]) -> tuple[Tokenising, Iterable[Document]]:
        """Settle ``stop_words="auto"`` from the first documents, and give them all again."""
        if not (isinstance(self.stop_words, str) and self.stop_words == "auto"):
            return self, documents
        rest = iter(documents)
        first = list(islice(rest, 500))
        text = " ".join(document[:2000] for document in first if isinstance(document, str) and not self.separator)
        counts = Counter(regex.findall(r"\w\w+", text.lower()))
        shares = {
            language: sum(counts[word] for word in set(get_stop_words(language))) / max(counts.total(), 1)
            for language in AVAILABLE_LANGUAGES
        }
        language = max(shares, key=shares.__getitem__)
        if shares[language] < _LEAST_STOP_WORDS:
            note("No language's stop words are common here, so none are left out.")
            return replace(self, stop_words=None), chain(first, rest)
        note("The text seems to be %s, whose stop words are left out.", language.capitalize())
        return replace(self, stop_words=language), chain(first, rest)

    @cached_property
    def _stop_words(self) -> set[str]:
        words: Any = () if self.stop_words is None else self.stop_words
        if self.language is not None:
            words = stop_words_of(self.language)
        elif isinstance(words, str | os.PathLike):
            if not os.path.exists(words):
                raise ValueError(
                    f"`stop_words` must be a file of words or a language, and {str(words)!r} is neither. "
                    f"The languages are {', '.join(sorted(AVAILABLE_LANGUAGES))}."
                )
            with opened(words) as source:
                text = [
                    line for line in lines(source, settle_charset(source, self.charset)) if not line.startswith("#")
                ]
            words = regex.findall(r'[^\s,;"]+', "".join(text))
        return {self.normalise(word) for word in words}

    def recorded(self) -> dict[str, Any]:
        return {
            "lowercase": self.lowercase,
            "stop_words": sorted(self._stop_words) or None,
            "stop_words_language": self.language,
            "ngram_range": list(self.ngram_range),
            "characters": self.characters,
            "token_pattern": self.token_pattern,
            "separator": self.separator,
            "tokenizer": self.tokenizer and getattr(self.tokenizer, "__name__", type(self.tokenizer).__name__),
        }


def stop_words_of(language: str) -> Iterable[str]:
    if language != "english":
        return get_stop_words(language)
    from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS  # the other list has many words with a meaning

    return ENGLISH_STOP_WORDS


def count_terms(documents: Iterable[Document], tokenising: Tokenising) -> tuple[Sparse, list[str]]:
    """Which document has which term, and the terms in order. Documents and a user's tokenizer stay on this thread."""
    analyse, threads = tokenising.analyzer(), resources.current().threads
    (least, most), held = tokenising.ngram_range, 0
    parts: list[tuple[Sparse, pa.Array]] = []
    pending: deque[Future[tuple[Sparse, pa.Array]]] = deque()
    with ThreadPoolExecutor(threads) as pool, progress("Reading", unit="documents") as advance:
        for batch in _batches(documents, sum(range(least, most + 1)) if most > 1 else 0):
            texts = [document for document in batch if isinstance(document, str)]
            if tokenising.is_by_word and len(texts) == len(batch):
                encoded = [tokenising.normalise(text).encode(errors="replace") for text in texts]
                pending.append(
                    pool.submit(_by_word, pa.array(encoded, pa.large_binary()), analyse, tokenising.keeps_word)
                )
            else:
                pending.append(pool.submit(_numbered, pa.array(map(analyse, batch), _LISTS)))
            while len(pending) >= threads + (threads > 1):
                parts.append(pending.popleft().result())
                held += 5 * parts[-1][0].nnz + parts[-1][1].nbytes
                require_for_parsing(
                    "the terms that were found so far", 3 * held, "Use fewer documents or shorter terms"
                )
            advance(len(batch))
        parts += [part.result() for part in pending]
    if not parts:
        return sp.csr_array((0, 0), dtype=bool), []
    terms = pa.concat_arrays([own for _, own in parts]).dictionary_encode()
    order = pc.sort_indices(terms.dictionary).to_numpy()
    columns = np.argsort(order).astype(np.int32)[terms.indices.to_numpy()]
    rows, start = [], 0
    for part, own in parts:
        renumbered = columns[start : (start := start + len(own))][part.indices]
        rows.append(sp.csr_array((part.data, renumbered, part.indptr), shape=(part.shape[0], len(order))))
    return sp.vstack(rows, format="csr"), terms.dictionary.take(order).to_pylist()


def _batches(documents: Iterable[Any], growth: int) -> Iterator[list[Document]]:
    """With n-grams, each token is in up to ``growth`` terms."""
    batch: list[Document] = []
    size = 0
    for number, document in enumerate(documents):
        if not isinstance(document, str):
            if isinstance(document, bytes) or not isinstance(document, Iterable):
                raise TypeError(
                    f"Document {number:,} is {document!r:.40}, not a string or a list of tokens. Drop or convert it."
                )
            document = document if isinstance(document, Sequence) or hasattr(document, "items") else list(document)
        batch.append(document)
        size += len(document) * (1 if isinstance(document, str) else 8) * max(growth, 1) + 8
        if size > _CHARACTERS_AT_ONCE:
            if growth:
                what = f"the n-grams of document {number:,}"
                require_for_parsing(what, _BYTES_PER_CHARACTER * size, "Lower `ngram_range`, cut it up")
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _by_word(
    texts: pa.Array, analyse: Callable[[Document], list[str]], keeps: Callable[[str], bool]
) -> tuple[Sparse, pa.Array]:
    """No term spans an ASCII space or punctuation mark, so each distinct piece between those is analysed once."""
    _, offsets, content = texts.buffers()
    spaced = pa.py_buffer(content.to_pybytes().translate(_SPACED))
    has_piece, pieces = _numbered(
        pc.ascii_split_whitespace(pa.LargeStringArray.from_buffers(len(texts), offsets, spaced))
    )
    found = [[piece] * keeps(piece) if piece.isascii() else analyse(piece) for piece in pieces.to_pylist()]
    has_term, terms = _numbered(pa.array(found, _LISTS))
    return has_piece @ has_term, terms


def _numbered(lists: pa.Array) -> tuple[Sparse, pa.Array]:
    """Which list holds which string, and the distinct strings."""
    encoded = lists.flatten().dictionary_encode()
    entries = np.ones(len(encoded), bool), encoded.indices.to_numpy(), lists.offsets.to_numpy()
    return sp.csr_array(entries, shape=(len(lists), len(encoded.dictionary))), encoded.dictionary
