"""Fitting the classifiers to samples, and marking samples with them."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from modality.imaging.cad import calcifications, mass_candidates
from modality.imaging.cad.filters import Plane
from modality.imaging.cad.network import Network, logistic, standardised
from scripts.cad_training.films import Sample
from scripts.cad_training.lesions import PIXEL_MM

Rows = tuple[Plane, Plane, Plane]  # features, whether each is a lesion, weights
Networks = dict[str, Network]
Marks = tuple[Plane, Plane]  # places and scores

REAL_WEIGHT = 3.0  # of a real lesion against a simulated one
UNITS = 24


def fit_masses(samples: list[Sample]) -> Networks:
    rows = [_mass_rows(sample) for sample in samples]
    return {"mass": _fit(rows, linear_c=0.03, hidden_alpha=0.5, networks=3)}


def mark_masses(sample: Sample, networks: Networks) -> Marks:
    log_odds = networks["mass"].log_odds(sample.features)
    best, final = mass_candidates.best_masses(sample.places * PIXEL_MM, sample.radii_mm, log_odds)
    return sample.places[best], logistic(final)


def fit_clusters(samples: list[Sample]) -> Networks:
    # Only in the simulated clusters is each speck's place known.
    rows = [_speck_rows(sample) for sample in samples if sample.version == "simulated"]
    speck = _fit(rows, hidden_alpha=0.01, networks=2)
    rows = [_cluster_rows(sample, speck) for sample in samples]
    return {"speck": speck, "calcifications": _fit(rows, linear_c=0.01)}


def mark_clusters(sample: Sample, networks: Networks) -> Marks:
    centres, features = _clusters(sample, networks["speck"])
    log_odds = networks["calcifications"].log_odds(features)
    best = calcifications.best_clusters(centres, log_odds)
    return centres[best], logistic(log_odds[best])


def _clusters(sample: Sample, speck: Network) -> tuple[Plane, Plane]:
    specks = calcifications.Specks(sample.places, sample.features)
    return calcifications.find_clusters(specks, speck.log_odds(sample.features))


def _mass_rows(sample: Sample) -> Rows:
    radii = sample.truth[:, 2]
    distances = np.linalg.norm(sample.places[:, None] - sample.truth[:, :2], axis=2)
    clear = (distances >= 1.5 * radii + 15).all(axis=1)
    weights = clear * (1 / 3 if sample.normal else 1 / 6)
    lesion = np.zeros(len(weights), bool)
    roundness, starriness, density = sample.features[:, 1:4].T
    likeness = roundness + starriness + 0.15 * density
    for offset in (distances / radii).T:
        within = np.flatnonzero(offset < (0.6 if sample.normal else 0.9))
        if len(within):
            best = within[np.argmax((likeness - 0.3 * offset)[within])]
            lesion[best], weights[best] = True, 1 if sample.normal else REAL_WEIGHT
    # Copies of a film repeat its normal tissue, so a third of it stands for all.
    drawn = np.random.default_rng(int(sample.places.sum())).random(len(weights)) < 1 / 3
    return sample.features, lesion, np.where(lesion, weights, 3 * weights * drawn)


def _speck_rows(sample: Sample) -> Rows:
    distance = np.linalg.norm(sample.places[:, None] - sample.specks, axis=2).min(axis=1)
    rank = np.arange(len(distance))  # by contrast; the faint ones are many and alike
    normal = (distance > 4) * np.where(rank < 100, 1, 4 * (rank % 8 == 0))
    return sample.features, distance < 1.5, np.where(distance < 1.5, 1.0, normal)


def _cluster_rows(sample: Sample, speck: Network) -> Rows:
    centres, features = _clusters(sample, speck)
    radii = sample.truth[:, 2]
    distances = np.linalg.norm(centres[:, None] - sample.truth[:, :2], axis=2)
    # An abnormal film may hold calcifications that are not labelled.
    weights = (distances >= radii + 40).all(axis=1) * float(sample.normal)
    lesion = np.zeros(len(weights), bool)
    for within in (distances < radii).T:
        if within.any():
            best = within.argmax()
            lesion[best], weights[best] = True, 1 if sample.normal else REAL_WEIGHT
    return features, lesion, weights


def _fit(
    rows: list[Rows], linear_c: float = 0, hidden_alpha: float = 0, networks: int = 0
) -> Network:
    """A logistic regression, the mean of some small networks, or half of each, as one network."""
    features, lesion, weights = (
        np.concatenate([row[part][row[2] > 0] for row in rows]) for part in range(3)
    )
    mean, deviation = features.mean(axis=0), features.std(axis=0) + 1e-3
    inputs = standardised(features, mean, deviation)
    share = 0.5 if linear_c and networks else 1
    parts = []
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # stopped early
        if linear_c:
            line = LogisticRegression(C=linear_c).fit(inputs, lesion, weights)
            signs = np.array([1.0, -1.0])  # x is max(x, 0) - max(-x, 0)
            parts.append((line.coef_.T * signs, 0 * signs, share * signs, share * line.intercept_))
        for seed in range(networks):
            net = MLPClassifier(
                (UNITS,),
                alpha=hidden_alpha,
                batch_size=256,
                learning_rate_init=0.004,
                max_iter=18,
                random_state=seed,
            ).fit(inputs, lesion, weights)
            (hidden, output), (hidden_bias, bias) = net.coefs_, net.intercepts_
            alive = np.abs(output[:, 0]) * np.abs(hidden).sum(axis=0) > 1e-3
            output, bias = output[alive, 0] * share / networks, bias * share / networks
            parts.append((hidden[:, alive], hidden_bias[alive], output, bias))
    hidden, hidden_bias, output, bias = (np.hstack(part) for part in zip(*parts, strict=True))
    return Network(mean, deviation, hidden, hidden_bias, output, bias.sum(keepdims=True))
