"""The fitted classifiers: a network with one hidden layer, kept as plain numbers."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from modality.imaging.cad.filters import Plane
from modality.imaging.cad.findings import Kind

MODEL_FILE = Path(__file__).with_name("model.json")
# A feature far outside what was seen in fitting must not decide alone.
MAX_DEVIATIONS = 4.0


@dataclass(frozen=True, eq=False)
class Network:
    mean: Plane
    deviation: Plane
    hidden: Plane  # features x units
    hidden_bias: Plane
    output: Plane
    output_bias: Plane

    def log_odds(self, features: Plane) -> Plane:
        inputs = standardised(features, self.mean, self.deviation)
        units = np.maximum(inputs @ self.hidden + self.hidden_bias, 0)
        return np.asarray(units @ self.output + self.output_bias)


def standardised(features: Plane, mean: Plane, deviation: Plane) -> Plane:
    return np.asarray(((features - mean) / deviation).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS))


def logistic(log_odds: Plane) -> Plane:
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2))


@dataclass(frozen=True)
class Model:
    networks: Mapping[str, Network]  # "mass", "speck" and "calcifications"
    thresholds: Mapping[Kind, list[float]]  # the least score at each operating point

    @classmethod
    def load(cls) -> "Model":
        saved = json.loads(MODEL_FILE.read_text())
        networks = {
            name: Network(**{part: np.array(values, np.float32) for part, values in parts.items()})
            for name, parts in saved["networks"].items()
        }
        return cls(networks, saved["thresholds"])

    def save(self) -> None:
        networks = {
            name: {part: values.astype(float).round(4).tolist() for part, values in vars(n).items()}
            for name, n in self.networks.items()
        }
        saved = {"thresholds": self.thresholds, "networks": networks}
        MODEL_FILE.write_text(json.dumps(saved, separators=(",", ":")) + "\n")
