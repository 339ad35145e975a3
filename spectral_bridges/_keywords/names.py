"""Naming clusters by their words."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.feature_extraction.text import CountVectorizer

from .._parameters import check_count, check_labels, check_texts
from .._typing import HostArray
from .function_words import ENGLISH, OTHER_LANGUAGES
from .words import stem_of, words_of

# A word gets this many imagined uses among all the words, so that a rare one proves little.
PRIOR_USES = 0.5
# A cluster is in a language if it has this many of its function words, as this share of its words.
LANGUAGE_WORDS, LANGUAGE_SHARE = 4, 0.04


def keywords(texts: Iterable[str | None], labels: Any, n_words: int = 3) -> list[str]:
    """Return each cluster's most telling words, as one string.

    A word is telling if more of the cluster's texts have it than the other clusters would suggest.
    So the common words of any language drop out. The function words of English, Dutch, French,
    German, Italian, Portuguese, Russian and Spanish never count, and a name has each word in only
    one form. Where a script has no spaces, as in Chinese, Japanese or Thai, every two neighbouring
    characters count as a word; put spaces between the words first for better names.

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
    counts = WordCounts(check_texts(texts, len(labels)))
    return counts.names(labels, int(labels.max(initial=-1)) + 1, n_words)


class WordCounts:
    """The words of some texts, counted once for any number of labellings."""

    def __init__(self, texts: list[str]) -> None:
        vectorizer = CountVectorizer(analyzer=words_of)
        # The last text keeps the vocabulary from being empty, which scikit-learn refuses.
        self.uses = scipy.sparse.csr_array(vectorizer.fit_transform([*texts, "the"]))[:-1]
        self.words = vectorizer.get_feature_names_out()
        self.is_english, *self.languages = (
            np.array([word in listed for word in self.words])
            for listed in (ENGLISH, *OTHER_LANGUAGES)
        )

    def names(self, labels: HostArray, count: int, n_words: int = 3) -> list[str]:
        rows = np.flatnonzero(labels >= 0)
        members = scipy.sparse.csr_array(
            (np.ones(len(rows)), (labels[rows], rows)), (count, len(labels))
        )
        uses, holders = ((members @ x).sorted_indices() for x in (self.uses, self.uses.sign()))
        sizes, totals, n_uses = members.sum(axis=1), uses.sum(axis=0), uses.sum()

        def name(cluster: int) -> str:
            entries = slice(*uses.indptr[cluster : cluster + 2])
            words, used, found = uses.indices[entries], uses.data[entries], holders.data[entries]
            scores = found
            if n_others := n_uses - used.sum():
                # A longer text has more chances to hold a word.
                chances = ((totals[words] - used) / n_others + PRIOR_USES / n_uses) * used.sum()
                expected = -sizes[cluster] * np.expm1(-chances / sizes[cluster])
                # Poisson's deviance, in which a common word gains little by a small excess.
                scores = (found * np.log(found / expected) - found + expected) * (found > expected)
            order = np.lexsort((-found, -scores))
            order = order[~self._are_function_words(words, used)[order]]
            telling = words[order[: max(np.count_nonzero(scores[order]), 1)]]
            return " ".join(_one_form_each(self.words[telling], n_words)) or str(cluster)

        return [name(cluster) for cluster in range(count)]

    def _are_function_words(self, words: HostArray, used: HostArray) -> HostArray:
        """Flag them among one cluster's `words`. Those of other languages may be English nouns."""
        flags = self.is_english[words]
        for listed in (language[words] for language in self.languages):
            if listed.sum() >= LANGUAGE_WORDS and used[listed].sum() >= LANGUAGE_SHARE * used.sum():
                flags = flags | listed
        return np.asarray(flags)


def _one_form_each(words: Iterable[str], count: int) -> list[str]:
    chosen: dict[str, str] = {}
    for word in words:
        chosen.setdefault(stem_of(word), word)
        if len(chosen) == count:
            break
    return list(chosen.values())
