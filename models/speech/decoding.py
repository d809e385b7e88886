"""From CTC outputs to text."""

from collections.abc import Sequence

import numpy as np

from maoi.core.errors import MaoiError
from maoi.models.speech.architecture import Architecture

__all__ = ["decode"]


def decode(logits: np.ndarray, architecture: Architecture) -> str:
    """The best path through (steps, labels), as lower-case letters or as the words in the vocabulary."""
    if not np.isfinite(logits).all():  # the best path would be all blanks, which reads as silence
        raise MaoiError("the speech network gave values that are not numbers")
    path = logits.argmax(axis=1)
    changes = path[np.diff(path, prepend=-1) != 0]
    labels = [architecture.labels[index] for index in changes if index != architecture.blank]
    if architecture.vocabulary is None:
        return " ".join("".join(labels).lower().split())
    return " ".join(label for label in labels if label in architecture.vocabulary)


def chance_of_words(logits: np.ndarray, architecture: Architecture, words: Sequence[str]) -> float:
    """The chance that these words and no others were said: CTC's sum over every path that spells them."""
    states = [architecture.blank]
    for word in words:
        states += [architecture.labels.index(word), architecture.blank]
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    chances = (odds[:, states] / odds.sum(axis=1, keepdims=True)).astype(np.float64)
    # A path stays in its state or takes the next, and may skip the blank between two different words.
    moves = np.eye(len(states)) + np.eye(len(states), k=1)
    for state in range(1, len(states) - 2, 2):
        moves[state, state + 2] = states[state] != states[state + 2]
    reached = np.eye(len(states))[0]
    for step in chances:
        reached = reached.dot(moves) * step
    return min(float(reached[-2:].sum()), 1.0)
