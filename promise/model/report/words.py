"""The words and phrases that count for most in each column of free text."""

from collections.abc import Iterable, Iterator

import numpy as np

from promise.contract.reports import Word
from promise.encoding.text import Text
from promise.model.fitted import Model
from promise.model.report.labelled import classes_of

# For each direction, or for each of many classes.
_MOST_WORDS, _MOST_WORDS_A_CLASS, _MOST_CLASSES = 12, 5, 20


def words(model: Model, columns: Iterable[int]) -> Iterator[Word]:
    labels = classes_of(model) if model.loss_function.classifies else [None, None]
    for column in columns:
        if not (isinstance(recipe := model.schema.recipe(column), Text) and recipe.terms):
            continue
        coef, most = recipe.coef.T, _MOST_WORDS_A_CLASS
        if len(coef) == 1:
            sides, most = [(labels[-1], coef[0], 1), (labels[0], coef[0], -1)], _MOST_WORDS
        else:
            places = np.sort(np.argsort(-coef.max(axis=1), kind="stable")[:_MOST_CLASSES])
            sides = [(labels[place], coef[place], 1) for place in places]
        for label, own, sign in sides:
            for place in np.argsort(-sign * own, kind="stable")[:most]:
                if sign * own[place] > 0:
                    name, word = model.schema.name(column), recipe.terms[place]
                    yield Word(column=name, word=word, weight=own[place], label=label)
