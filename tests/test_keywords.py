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


@pytest.mark.parametrize(
    ("written", "word"),
    [
        *[(x, x.lower()) for x in ("Go", "R", "C++", "C#", "interest", "bill", "O'Brien", "war")],
        ("سیب\u200cزمینی",) * 2,
        ("\u26a0\ufe0fwarn\xading", "warning"),
        ("the user\u2019s", "user"),
        ("l'eau", "eau"),
        ("it doesn't, didn\u2019t, e.g. load", "load"),
        ("issue#12", "issue"),
    ],
)
def test_words_as_people_type_them(written, word):
    assert keywords([written, "pear"], [0, 1]) == [word, "pear"]


def test_a_name_has_each_word_in_one_form():
    texts = ["font fonts library libraries run running serif", "pear"]
    assert keywords(texts, [0, 1], 9)[0] == "font libraries run serif"


def test_a_cluster_in_another_language_is_not_named_by_its_articles():
    texts = ["die Karte ist nicht in der Post", "ich habe die Karte und der Code ist weg", "pear"]
    assert keywords(texts, [0, 0, 1], 4)[0] == "karte code post weg"


def test_longer_texts_do_not_make_common_words_telling():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], 200)
    lengths = np.choose(labels, [30, 5])
    texts = [" ".join(f"ja{x}" for x in rng.integers(20, size=n)) for n in lengths]
    texts[:20] = [f"{text} kissa" for text in texts[:20]]
    assert keywords(texts, labels, 1)[0] == "kissa"


def test_an_arrow_column():
    pa = pytest.importorskip("pyarrow")
    assert keywords(pa.chunked_array([["apple", None], ["pear"]]), [0, 0, 1]) == ["apple", "pear"]
