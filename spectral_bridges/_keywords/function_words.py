"""Articles, pronouns, prepositions and the like, which say nothing of a topic.

Counting finds them in any language that all clusters share. These lists serve where a cluster has
a language to itself, in which they would be its most telling words.
"""

from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

# scikit-learn's list has these too, but each can be a topic.
_TOPICAL = """amount back bill bottom call cry describe detail empty eleven fifteen fifty fill find
    fire forty front full go hundred interest mill mine move name part serious show side sincere
    sixty system thick thin top twelve twenty"""
_MISSING = """did does doing having just shall ain aren arent didnt didn doesnt doesn don dont isn
    isnt im ive wasn wasnt wont e.g. i.e."""

ENGLISH = frozenset(ENGLISH_STOP_WORDS - set(_TOPICAL.split()) | set(_MISSING.split()))

_OTHER_LANGUAGES = {
    "Dutch": """aan al als bij dan dat de deze die dit door een en er geen had heb heeft het hij ik
        in is je kan maar me met mijn naar niet nog of om ook op te tot uit van voor was wat we werd
        wordt ze zich zij zijn""",
    "French": """a à ai au aux avec ce ces cette comme dans de des du elle en est et il ils je la le
        les leur ma mais me mes mon ne nous on ont ou par pas plus pour que qui sa se ses son sont
        sur un une vous y été être""",
    "German": """aber als am an auch auf aus bei bin bis das dass dem den der des die diese durch
        ein eine einem einen einer eines er es für habe haben hat ich ihr im in ist kann mein meine
        mich mir mit nach nicht noch nur oder sich sie sind so um und vom von vor war was werden wie
        wir wird wurde zu zum zur über""",
    "Italian": """a ai al alla anche che ci come con da dal dalla degli dei del della delle di e ed
        gli ha ho i il in la le lo ma mi mia mio nel nella non o per più questo se si sono su sua
        sul suo un una uno è""",
    "Portuguese": """a ao aos as com como da das de do dos e ela ele em eu foi mais mas me meu minha
        na nas no nos não o os ou para pela pelo por que se seu sua são tem um uma à é""",
    "Russian": """а бы был была было в вы да для до его если есть же за и из или их к как ли меня
        мне мой мы на не нет но о он она они от по при с так то у уже что это я""",  # noqa: RUF001
    "Spanish": """a al como con cuando de del el en entre es esta este está fue ha hay la las le lo
        los me mi muy más no o para pero por que qué se si sin sobre son su sus también un una y ya
        yo""",
}
OTHER_LANGUAGES = [frozenset(words.split()) - ENGLISH for words in _OTHER_LANGUAGES.values()]
