"""Free-response scoring: lesions hit against false marks on the normal films."""

from dataclasses import dataclass

import numpy as np

from modality.imaging.cad.filters import Plane
from scripts.cad_training.films import Sample

RATES = (0.125, 0.25, 0.5, 1, 2, 4)


@dataclass(frozen=True)
class Froc:
    hits: Plane  # each lesion's best score within its radius
    patients: Plane  # whose each lesion is
    false_marks: Plane  # scores on the normal films, the highest first
    normal_films: int

    def threshold(self, rate: float) -> float:
        """Scores above this give at most `rate` false marks per film."""
        return float(
            np.append(self.false_marks, 0)[
                min(int(rate * self.normal_films), len(self.false_marks))
            ]
        )

    def found(self, rate: float) -> Plane:
        return self.hits > self.threshold(rate)

    def interval(self, rate: float) -> Plane:
        """The central 95 % of the sensitivity when patients are drawn again."""
        patients, index = np.unique(self.patients, return_inverse=True)
        drawn = np.random.default_rng(0).integers(len(patients), size=(2000, len(patients)))
        found, lesions = np.bincount(index, self.found(rate)), np.bincount(index)
        return np.percentile(found[drawn].sum(axis=1) / lesions[drawn].sum(axis=1), (2.5, 97.5))


def score(marked: list[tuple[Sample, Plane, Plane]]) -> Froc:
    """From each film's sample, and the places and scores of its marks."""
    hits, patients, false_marks, normal_films = [], [], [], 0
    for sample, places, scores in marked:
        if not len(sample.truth) and sample.normal:
            false_marks += list(scores)
            normal_films += 1
        for row, column, radius in sample.truth:
            within = np.linalg.norm(places - (row, column), axis=1) <= radius
            hits.append(scores[within].max(initial=0))
            patients.append(sample.patient)
    return Froc(np.array(hits), np.array(patients), np.sort(false_marks)[::-1], normal_films)
