"""Cutting a text into words."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache

# Thai, Lao, Myanmar, Khmer, kana and Chinese characters, which are written without spaces.
UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]+")
# Soft hyphens, marks of direction and variation selectors change only how a word looks.
INVISIBLE = re.compile("[\xad\u200e\u200f\u2060\ufe00-\ufe0f\ufeff\U000e0100-\U000e01ef]")
# What English hangs on a word, and what French and Italian put before one.
CLITICS = re.compile(r"'(s|d|m|re|ve|ll)$|^([cdjlmnst]|qu|un|(a|da|de|ne|su)ll)'")
# The endings by which forms of one word differ, with any letter that they double.
ENDING = re.compile(r"(?<=\w{3})(ies|ied|es|s|y|e|en|ed|ing|(?<=(\w))\2(ed|ing))$")


@cache
def _word_pattern() -> re.Pattern[str]:
    """Combining marks belong to a word, as in Hindi, and so do joiners, as in Persian."""
    marks = "".join(c for c in map(chr, range(2**17)) if unicodedata.category(c)[0] == "M")
    letter = rf"(?:[^\W_]|[{marks}])"
    initials, sharp = r"(?:[^\W\d_]\.){2,}", r"(?:\+\+|(?<!\w\w)#)(?!\w)"
    return re.compile(rf"{initials}|[^\W_]{letter}*(?:['\u200c\u200d]+{letter}+)*(?:{sharp})?")


def words_of(text: str) -> Iterator[str]:
    """Yield the words in lower case, but no numbers and no negated verbs, such as "didn't"."""
    text = unicodedata.normalize("NFC", INVISIBLE.sub("", text)).lower().replace("\u2019", "'")
    for run in _word_pattern().findall(text):
        for stretch in UNSPACED.findall(run):
            yield from (stretch[start : start + 2] for start in range(max(len(stretch) - 1, 1)))
        for word in UNSPACED.split(CLITICS.sub("", run) if "'" in run else run):
            if word and not word.isdigit() and not word.endswith("n't"):
                yield word


def stem_of(word: str) -> str:
    return ENDING.sub("", word)
