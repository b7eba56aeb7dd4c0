"""The labelled films, their altered copies, and the candidates found in each."""

import csv
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from modality.imaging.cad import calcifications, filters, mass_candidates, mass_features
from modality.imaging.cad.breast import MAP_MM, Breast, find_breast
from modality.imaging.cad.filters import Plane
from modality.imaging.cad.findings import Kind
from scripts.cad_training import lesions
from scripts.cad_training.lesions import PIXEL_MM

SIMULATED_PER_FILM = {"mass": 3, "calcifications": 8}


@dataclass(frozen=True, eq=False)
class Film:
    path: Path
    patient: int
    normal: bool
    truth: dict[Kind, list[tuple[float, float, float]]]  # row, column and radius

    @cached_property
    def breast(self) -> Breast:
        return find_breast(cv2.imread(str(self.path), cv2.IMREAD_GRAYSCALE), PIXEL_MM)


@dataclass(frozen=True, eq=False)
class Sample:
    """The candidates of one kind in one film or copy. Places are in the film's pixels."""

    patient: int
    normal: bool
    version: str  # "original", "processed" or "simulated"
    copy: int
    truth: Plane
    places: Plane
    features: Plane
    radii_mm: Plane | None = None  # of mass candidates
    specks: Plane | None = None  # the simulated calcifications


def read_films(folder: Path) -> list[Film]:
    labels = defaultdict(list)
    with (folder / "truth.csv").open() as file:
        for label in csv.DictReader(file):
            labels[label["film"]].append(label)
    films = []
    for name, rows in sorted(labels.items()):
        truth = {"mass": [], "calcifications": []}
        for row in rows:
            if row["radius"]:
                kind = "calcifications" if row["finding"] == "CALC" else "mass"
                truth[kind].append(tuple(float(row[key]) for key in ("row", "column", "radius")))
        normal = rows[0]["finding"] == "NORM"
        films.append(Film(folder / f"{name}.png", int(rows[0]["patient"]), normal, truth))
    return films


def sample(film: Film, kind: Kind, version: str, copy: int = 0) -> Sample:
    rng = np.random.default_rng([int(film.path.stem[3:]), copy, len(kind), len(version)])
    breast, truth, specks = film.breast, film.truth[kind], []
    image = breast.image.astype(np.float32)
    if version == "simulated":
        truth = []
        for row, column in _sites(breast, rng, SIMULATED_PER_FILM[kind]):
            if kind == "mass":
                radius = lesions.add_mass(image, row, column, rng)
            else:
                radius, places = lesions.add_cluster(image, row, column, rng)
                specks += list(places)
            truth.append((row, column, radius))
    if version == "processed" or (version == "simulated" and rng.random() < 0.4):
        image = _processed(image, breast, rng)
    breast = replace(breast, image=image)
    known = (film.patient, film.normal, version, copy, np.reshape(truth, (-1, 3)))

    if kind == "mass":
        tissue = mass_candidates.prepare(breast)
        found = mass_candidates.candidates(tissue)
        features, _ = mass_features.describe(breast, tissue, found)
        places = np.array(breast.stored(found[:, :2], tissue.grey.shape))
        return Sample(*known, places, mass_features.table(features), found[:, 2])
    grid = breast.at(calcifications.GRID_MM)
    seen = calcifications.find_specks(breast, grid)
    places = np.array(breast.stored(seen.places, grid.shape))
    return Sample(*known, places, seen.features, specks=np.reshape(specks, (-1, 2)))


def _sites(breast: Breast, rng: Generator, count: int) -> Plane:
    """Places well apart, more often in gland than in fat."""
    depth_mm = filters.depth(np.pad(breast.mask, 1))[1:-1, 1:-1] * MAP_MM
    grey = filters.resized(breast.at(MAP_MM), depth_mm.shape).clip(0, 1.3)
    weight = ((depth_mm > 7) * grey**2 * np.where(breast.muscle, 0.1, 1)).ravel()
    drawn = rng.choice(weight.size, 40, p=weight / weight.sum())
    places = np.array(breast.stored(np.transpose(np.unravel_index(drawn, grey.shape)), grey.shape))
    kept = filters.apart(places, -np.arange(len(places)), 120 / count / PIXEL_MM)
    return places[kept[:count]].astype(int)


def _processed(image: Plane, breast: Breast, rng: Generator) -> Plane:
    """As a digital unit might show it: evened out, sharpened, and on another grey scale."""
    image = (image - breast.air).clip(0) / (breast.tissue - breast.air)
    tissue = image > 0.06
    image = image ** rng.uniform(0.7, 2.2)
    image += rng.uniform(0.2, 0.8) * (1 - filters.blur_within(image, tissue, rng.uniform(30, 80)))
    for sigma in (1.5, 8):
        image += rng.uniform(0, 0.8) * (image - filters.blur_within(image, tissue, sigma))
    return image * tissue * (breast.tissue - breast.air) + breast.air
