"""Labels as text: how files, tables and the command line refer to a state."""

from collections import Counter

from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels


def spell(label: object) -> str:
    """Return a label's text. The state ``("press", "worn")`` of a named arm is ``press:worn``."""
    if isinstance(label, tuple) and label:
        return ":".join(map(spell, label))
    return str(label)


def spelt(labels: Labels) -> Labels:
    """Return the labels' texts, which must differ as the labels do."""
    if all(type(label) is str for label in labels):
        return labels
    texts = Labels(map(spell, labels))
    if len(texts.positions) < len(texts):
        text = Counter(texts).most_common(1)[0][0]
        alike = (label for label in labels if spell(label) == text)
        raise ModelError(f"the labels {some(alike)} are all written {text!r}; rename one")
    return texts
