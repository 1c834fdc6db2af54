"""Simulated events with the shape of HIGGS or SUSY. They model no physics.

The columns imitate the originals' kinds: skewed momenta, bell-shaped and uniform angles,
three-valued tags, and masses derived from the others. The label is a noisy, smooth function
of them, partly linear, so random features clearly beat a linear model.
"""

from collections.abc import Iterator

import numpy as np

from promise.contract.datasets import Simulation
from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Rows

BLOCK_ROWS = 16_384

# For each shape: particles (a momentum and two angles each), tags, and derived masses.
_SHAPES = {"higgs": (6, 3, 7), "susy": (3, 1, 8)}


def simulated_schema(shape: str) -> Schema:
    """Laid out like the real files: no header, and the label first."""
    particles, tags, masses = _SHAPES[shape]
    return Schema(3 * particles + tags + masses, classes=[0, 1], skipped=[0], label_position=0)


def simulate(simulation: Simulation) -> Iterator[Rows]:
    """Independent rows in blocks. A longer run with the same seed begins with the same rows."""
    generator = np.random.default_rng(simulation.seed)
    for start in range(0, simulation.rows, BLOCK_ROWS):
        yield _events(generator, *_SHAPES[simulation.shape])[: simulation.rows - start]


def _events(generator: np.random.Generator, particles: int, tags: int, masses: int) -> Rows:
    def normal(count: int) -> Array:
        return generator.standard_normal((count, BLOCK_ROWS), dtype=np.float32)

    def uniform(count: int) -> Array:
        return generator.random((count, BLOCK_ROWS), dtype=np.float32)

    energy, eta = normal(particles), normal(particles)
    momentum = np.exp(0.45 * energy - 0.1)
    phi = 3.48 * uniform(particles) - 1.74
    tag = 1.1 * np.floor(3 * uniform(tags) ** 2)
    first = np.arange(masses) % particles
    second = (first + 1 + np.arange(masses) // particles % (particles - 1)) % particles
    opening = np.cosh(0.5 * (eta[first] - eta[second])) - 0.5 * np.cos(phi[first] - phi[second])
    mass = np.sqrt(momentum[first] * momentum[second] * opening) * np.exp(0.15 * normal(masses))

    linear = 0.6 * energy[0] - 0.5 * energy[1] + 0.4 * (tag[0] - 0.66) + 0.3 * eta[2]
    curved = (
        0.9 * eta[0] * eta[1]
        + 0.7 * phi[0] * phi[2]
        - 0.6 * (phi[1] ** 2 - 1)
        + 0.6 * np.tanh(energy[2]) * eta[2]
    )
    signal = uniform(1)[0] < 0.5 + 0.5 * np.tanh(0.55 * (linear + curved + 0.15))
    x = np.vstack([momentum, eta, phi, tag, mass])
    return Rows(np.ascontiguousarray(x.T), signal.astype(np.float64))
