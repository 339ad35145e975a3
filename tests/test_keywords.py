"""Clusters are named by the words that set them apart."""

import numpy as np
import pytest
from helpers import few, seeds
from hypothesis import given

from spectral_bridges import keywords


@few
@given(seeds)
def test_a_planted_word_beats_words_that_all_clusters_share(seed):
    rng, planted = np.random.default_rng(seed), ["karte", "passwort", "rechnung"]
    labels = rng.permutation(np.arange(90) % 3)
    common = ["der", "die", "und", "ist", "nicht"]
    texts = [" ".join([*rng.choice(common, 12), planted[label]]) for label in labels]
    assert keywords(texts, labels, n_words=1) == planted


def test_labels_may_be_in_any_library(lib):
    labels = lib(np.array([0.0, 0.0, 1.0]))
    assert keywords(["red apple", "an apple", "pear"], labels, 1) == ["apple", "pear"]


def test_empty_texts_and_noise_have_no_say():
    texts = ["", None, float("nan"), "apple", "pear pear", "pear"]
    assert keywords(texts, [0, 0, 1, 1, -1, -1]) == ["0", "apple"]
    assert keywords(["apple"], [-1]) == []


def test_other_scripts():
    texts = ["我的密码丢了", "忘记密码", "नमस्ते दुनिया", "नमस्ते", "Ошибка сети", "ошибка"]
    assert keywords(texts, [0, 0, 1, 1, 2, 2], 1) == ["密码", "नमस्ते", "ошибка"]


@pytest.mark.parametrize(
    "arguments", [("one text", [0]), (["a", "b"], [0]), (["a"], [0.5]), (["a"], [0], 0)]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises((TypeError, ValueError), match=r"texts|labels|n_words"):
        keywords(*arguments)
