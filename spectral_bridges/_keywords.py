"""Naming clusters by their words."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS, CountVectorizer

from ._parameters import check_count, check_labels, check_texts

# Thai, Lao, Myanmar, Khmer, kana and Chinese characters, which are written without spaces.
UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]+")
# A word gets this many imagined texts in other clusters, so that a rare one proves little.
PRIOR_TEXTS = 1.0


def keywords(texts: Iterable[str | None], labels: Any, n_words: int = 3) -> list[str]:
    """Return each cluster's most telling words, as one string.

    A word is telling if many of the cluster's texts have it, and few of the others do. So the
    common words of any language drop out, and English stop words never count. Where a script has
    no spaces, as in Chinese, Japanese or Thai, every two neighbouring characters count as a word;
    put spaces between the words first for better names.

    Parameters
    ----------
    texts : iterable of str
        One text for each row. Empty texts, None and NaN have no words.
    labels : array of shape (n_rows,)
        Each row's cluster, in any array library. Rows with -1 are noise, and are ignored.
    n_words : int
        The most words in a name.

    Returns
    -------
    list of str
        A name for each cluster from 0 to the highest label, fit for `names=` in the plots. A
        cluster without any words is named by its number.

    Examples
    --------
    >>> from spectral_bridges import keywords
    >>> texts = ["reset my password", "forgot the password", "card was lost", "my card is blocked"]
    >>> keywords(texts, [0, 0, 1, 1], n_words=1)
    ['password', 'card']
    """
    n_words, labels = check_count("n_words", n_words), check_labels("labels", labels)
    texts, count = check_texts(texts, len(labels)), int(labels.max(initial=-1)) + 1
    rows = np.flatnonzero(labels >= 0)
    vectorizer = CountVectorizer(analyzer=_words, binary=True)
    try:
        has_word = vectorizer.fit_transform([texts[row] for row in rows])
    except ValueError:  # There are no words at all.
        return [str(cluster) for cluster in range(count)]
    in_cluster = (np.ones(len(rows)), (labels[rows], np.arange(len(rows))))
    counts = scipy.sparse.csr_array(
        scipy.sparse.csr_array(in_cluster, (count, len(rows))) @ has_word
    )
    counts.sort_indices()
    totals, sizes = counts.sum(axis=0), np.bincount(labels[rows], minlength=count)
    vocabulary = vectorizer.get_feature_names_out()

    def name(cluster: int) -> str:
        entries = slice(*counts.indptr[cluster : cluster + 2])
        words, found = counts.indices[entries], counts.data[entries]
        inside = found / max(sizes[cluster], 1)
        outside = (totals[words] - found + PRIOR_TEXTS) / (len(rows) - sizes[cluster] + PRIOR_TEXTS)
        # The word's term in the Kullback-Leibler divergence; with no others, its frequency alone.
        scores = inside * np.log1p(inside / outside) * (inside > outside if count > 1 else 1)
        best = np.lexsort((-inside, -scores))[: min(n_words, max(np.count_nonzero(scores), 1))]
        return " ".join(vocabulary[words[best]]) or str(cluster)

    return [name(cluster) for cluster in range(count)]


def _words(text: str) -> Iterator[str]:
    """Yield the words in lower case. Combining marks belong to them, as in Hindi."""
    text = unicodedata.normalize("NFC", text).lower()
    for is_word, characters in groupby(text, lambda c: unicodedata.category(c)[0] in "LMN"):
        run = "".join(characters) if is_word else ""
        for stretch in UNSPACED.findall(run):
            yield from (stretch[start : start + 2] for start in range(max(len(stretch) - 1, 1)))
        for word in UNSPACED.split(run):
            if len(word) > 1 and not word.isdigit() and word not in ENGLISH_STOP_WORDS:
                yield word
