"""Describing each mass candidate from rays cast out of its centre."""

import numpy as np

from modality.imaging.cad import filters
from modality.imaging.cad.breast import MAP_MM, Breast
from modality.imaging.cad.filters import Plane, blur, gradient
from modality.imaging.cad.mass_candidates import GRID_MM, Tissue

RAYS, SECTORS = 48, 12
ANGLES = (np.arange(RAYS) * 2 * np.pi / RAYS).astype(np.float32)
SIN, COS = np.sin(ANGLES)[:, None], np.cos(ANGLES)[:, None]
STEPS = np.arange(1, 25, dtype=np.float32) / 12  # in the candidate's radius
MARGIN = slice(5, 18)  # the steps at which the margin is sought
SPICULE_STEPS_MM = np.arange(2, 26, 0.8, dtype=np.float32)

Features = dict[str, Plane]


def describe(breast: Breast, tissue: Tissue, found: Plane) -> tuple[Features, Plane]:
    """The features by name, and each candidate's margin as rays x (row, column)."""
    reach = found[:, 2, None] * STEPS / GRID_MM
    smooth = blur(tissue.relief, 1.2)
    texture = np.abs(tissue.relief - blur(tissue.relief, 2))
    texture /= np.median(texture[tissue.inside]) + 1e-6
    slopes = np.dstack(gradient(smooth))
    height, rough, inside = (
        _rays(plane, found, reach) for plane in (smooth, texture, tissue.inside.astype(np.float32))
    )
    down, across = np.moveaxis(_rays(slopes, found, reach), -1, 0)
    steepness = np.hypot(down, across) + 1e-4
    inward = -(down * SIN + across * COS)
    usual = steepness.mean(axis=(1, 2), keepdims=True)
    margin = MARGIN.start + _best_path((inward / (steepness + usual))[..., MARGIN])

    features = {"radius": np.log(found[:, 2]), "roundness": found[:, 3], "stars": found[:, 4]}
    features["density"] = np.arcsinh(found[:, 5])
    features |= _mound(height, margin)
    features |= _margin(inward, steepness, margin)
    features |= _spicules(tissue, found)
    features |= _setting(breast, tissue, found)
    core, around = (rough[..., part].mean(axis=(1, 2)) + 0.05 for part in (np.s_[:9], np.s_[14:]))
    features["rough core"], features["rough around"] = np.log(core), np.log(around)
    features["contrast to texture"] = np.arcsinh(np.sinh(features["contrast"]) / (core + around))
    features["inside"] = inside.mean(axis=(1, 2))
    for name in ("roundness", "contrast", "margin aim", "spicules 2 all"):
        # Where the whole breast is lumpy, one lump means less.
        features[f"{name} lead"] = features[name] - np.sort(features[name])[-8:].mean()

    distance = np.take_along_axis(reach, margin, axis=1)
    distance = np.mean([np.roll(distance, shift, axis=1) for shift in (-1, 0, 1)], axis=0)
    return features, found[:, None, :2] + distance[..., None] * np.c_[SIN, COS]


def table(features: Features) -> Plane:
    return np.column_stack(list(features.values())).astype(np.float32)


def _rays(plane: Plane, found: Plane, reach: Plane) -> Plane:
    """Samples by candidate, ray and step."""
    rows = found[:, 0, None, None] + SIN * reach[:, None]
    columns = found[:, 1, None, None] + COS * reach[:, None]
    met = filters.sample(plane, rows.reshape(len(found), -1), columns.reshape(len(found), -1))
    return met.reshape(rows.shape + plane.shape[2:])


def _best_path(gain: Plane) -> Plane:
    """The step on each ray of the smooth path that gains most. Going round twice closes it."""
    count, _, steps = gain.shape
    bend = 0.12 * (np.arange(steps)[:, None] - np.arange(steps)) ** 2
    total, came_from = np.zeros((count, steps)), []
    for ray in range(2 * RAYS):
        options = total[:, None, :] - bend
        came_from.append(options.argmax(axis=2))
        total = options.max(axis=2) + gain[:, ray % RAYS]
    path, at = np.empty((count, 2 * RAYS), np.intp), total.argmax(axis=1)
    for ray in reversed(range(2 * RAYS)):
        path[:, ray] = at
        at = came_from[ray][np.arange(count), at]
    return np.roll(path[:, RAYS // 2 : RAYS // 2 + RAYS], RAYS // 2, axis=1)


def _by_sector(values: Plane) -> Plane:
    """Means over neighbouring rays, the lowest first."""
    return np.sort(values.reshape(len(values), SECTORS, -1).mean(axis=2), axis=1)


def _mound(height: Plane, margin: Plane) -> Features:
    within = np.arange(len(STEPS)) < margin[..., None]
    beyond = ~within & (np.arange(len(STEPS)) < margin[..., None] + 6)
    core = np.average(height, axis=(1, 2), weights=within * STEPS)
    spread = np.average((height - core[:, None, None]) ** 2, axis=(1, 2), weights=within * STEPS)
    outside = np.average(height, axis=2, weights=beyond)
    drop = _by_sector(core[:, None] - outside)
    contrast = drop.mean(axis=1)
    size = np.abs(contrast) + 0.3
    rings = height.reshape(len(height), RAYS, 6, -1).mean(axis=3)
    features = {
        "height": np.arcsinh(core / 2),
        "height around": np.arcsinh(rings[..., 5].mean(axis=1) / 2),
        "contrast": np.arcsinh(contrast),
        "least contrast": np.arcsinh(drop[:, :3].mean(axis=1)),
        "uneven contrast": np.log(drop.std(axis=1) / size + 0.02),
        "uneven core": np.log(np.sqrt(spread) / size + 0.02),
    }
    for ring in range(5):
        fall = (rings[..., ring] - rings[..., ring + 1]).mean(axis=1)
        features[f"fall {ring}"] = np.arcsinh(fall / size)
    for ring in (1, 2, 4):
        # A band of tissue is bright on two opposite sides.
        band = np.abs(rings[..., ring] @ np.exp(2j * ANGLES)) / RAYS
        features[f"band {ring}"] = np.log(band / size + 0.02)
    return features


def _margin(inward: Plane, steepness: Plane, margin: Plane) -> Features:
    aim = inward / steepness
    slope, aimed = (np.take_along_axis(a, margin[..., None], 2)[..., 0] for a in (inward, aim))
    slopes, aims = _by_sector(slope), _by_sector(aimed)
    features = {
        "margin slope": np.arcsinh(5 * slopes.mean(axis=1)),
        "margin least slope": np.arcsinh(5 * slopes[:, :4].mean(axis=1)),
        "margin over core": np.arcsinh(slopes.mean(axis=1) / steepness[..., :6].mean(axis=(1, 2))),
        "margin over around": np.arcsinh(slopes.mean(1) / steepness[..., 18:].mean(axis=(1, 2))),
        "margin aim": aims.mean(axis=1),
        "margin least aim": aims[:, :4].mean(axis=1),
        "margin size": margin.mean(axis=1),
        "margin wander": margin.std(axis=1) / margin.mean(axis=1),
    }
    for ring, part in enumerate(np.split(aim, 4, axis=2)):
        features[f"aim {ring}"] = part.mean(axis=(1, 2))
    features["least aim"] = _by_sector(aim[..., 3:15].mean(axis=2))[:, :4].mean(axis=1)
    return features


def _spicules(tissue: Tissue, found: Plane) -> Features:
    features = {}
    reach = np.broadcast_to(SPICULE_STEPS_MM / GRID_MM, (len(found), len(SPICULE_STEPS_MM)))
    for width, lines in enumerate(tissue.lines):
        cos, sin = np.moveaxis(_rays(lines, found, reach), -1, 0)
        radial = cos * (COS**2 - SIN**2) + sin * 2 * SIN * COS
        certainty = np.hypot(cos, sin) + 1e-6
        exact = certainty * (np.maximum(radial / certainty, 0) ** 6 - 5 / 32)  # 0 by chance
        name = f"spicules {width}"
        for ring, part in enumerate(np.split(np.arange(reach.shape[1]), 3)):
            features[f"{name} ring {ring}"] = radial[..., part].mean(axis=(1, 2))
            features[f"{name} exact {ring}"] = exact[..., part].mean(axis=(1, 2))
        sectors = _by_sector(radial[..., 2:20].mean(axis=2))
        features[f"{name} all"] = sectors.mean(axis=1)
        features[f"{name} least"] = sectors[:, :6].mean(axis=1)
        features[f"{name} sectors"] = np.tanh(20 * _by_sector(exact[..., 2:20].mean(2))).mean(1)
        parallel = np.hypot(cos[..., :12].mean(axis=(1, 2)), sin[..., :12].mean(axis=(1, 2)))
        features[f"{name} parallel"] = parallel
    return features


def _setting(breast: Breast, tissue: Tissue, found: Plane) -> Features:
    rows, columns = found[:, :2].round().astype(np.intp).T
    grey = blur(tissue.grey, 2 / GRID_MM)
    ranked = np.sort(grey[tissue.inside][::16])
    muscle_mm = (filters.depth(~breast.muscle) - filters.depth(breast.muscle)) * MAP_MM
    nipple_mm = np.linalg.norm(found[:, :2] * GRID_MM - breast.nipple * MAP_MM, axis=1)
    return {
        "from skin": np.log(np.minimum(tissue.skin_mm[rows, columns], 30) + 1),
        "from chest wall": np.log(np.minimum(columns * GRID_MM, 25) + 1),
        "from muscle": np.tanh(filters.resized(muscle_mm, grey.shape)[rows, columns] / 10),
        "from nipple": np.minimum(nipple_mm, 40),
        "brightness rank": np.searchsorted(ranked, grey[rows, columns]) / len(ranked),
    }
