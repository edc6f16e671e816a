"""A radar's or a laser's biases, from all the objects that it sees.

They are constant, and each track estimates them from the same prior with echoes of its own. So what each track has
added to that prior can be summed, as information. Tracks also share errors that this leaves out, such as another
sensor's bias or the gravity field's, so the covariance is widened, and more so where they disagree.
"""

import numpy as np

from boresight.arrays import Floats, Records
from boresight.astro.time import DAY_NS

POOLING_WINDOW_NS = 7 * DAY_NS
"""A track's newest estimate counts for this long."""
SHARED_ERROR = 0.1
"""The correlation that is allowed for between the errors of any two tracks' estimates."""
_LEAST_GAIN = 1e-9


def pool(biases: Records, bias_estimates: Records) -> Records:
    """BIAS_ROWs that hold one prior, with the BIAS_ESTIMATEs that began from it, in order of track and time."""
    prior, sigmas = biases["angles"][0], np.sqrt(np.diagonal(biases["covariance"][0]))
    held = np.flatnonzero(sigmas)
    if not len(bias_estimates) or not len(held):
        return biases
    size, scales = len(held), np.outer(sigmas[held], sigmas[held])
    # In sigmas of the prior, whose information is then the identity.
    means = (bias_estimates["angles"] - prior)[:, held] / sigmas[held]
    information = np.linalg.inv(bias_estimates["covariance"][:, held[:, None], held] / scales)
    gains, axes = np.linalg.eigh(information - np.eye(size))
    gained = gains > _LEAST_GAIN  # a track that has lost information, as to a burn, takes none from the others
    pulls = np.einsum("nij,ni->nj", axes, means) * (1.0 + gains) * gained
    gains = np.where(gained, gains, 0.0)
    sums = _standing_sums(
        bias_estimates,
        biases,
        np.einsum("nij,nj,nkj->nik", axes, gains, axes),
        np.einsum("nij,nj->ni", axes, pulls),
        (pulls**2 / np.maximum(gains, _LEAST_GAIN)).sum(axis=1),
        gained.sum(axis=1).astype(float),
        np.ones(len(bias_estimates)),
    )
    added, pull, square, values, tracks = sums
    covariance = np.linalg.inv(added + np.eye(size))
    mean = np.einsum("nij,nj->ni", covariance, pull)
    disagreement = (square - np.einsum("ni,ni->n", mean, pull)) / np.maximum(values, 1.0)
    widening = np.where(tracks > 1.5, np.maximum(1.0 + SHARED_ERROR * (tracks - 1.0), disagreement), 1.0)
    pooled = biases.copy()
    pooled["angles"][:, held] += mean * sigmas[held]
    widened = np.linalg.inv(added / widening[:, None, None] + np.eye(size))
    pooled["covariance"][:, held[:, None], held] = 0.5 * (widened + widened.swapaxes(1, 2)) * scales
    return pooled


def _standing_sums(bias_estimates: Records, biases: Records, *terms: Floats) -> list[Floats]:
    """For each row, each term summed over the estimates that stand at its time."""
    starts_ns = bias_estimates["time_ns"]
    ends_ns, followed = starts_ns + POOLING_WINDOW_NS + 1, np.flatnonzero(np.diff(bias_estimates["track"]) == 0)
    ends_ns[followed] = np.minimum(ends_ns[followed], starts_ns[followed + 1])
    changes_ns = np.concatenate([ends_ns, starts_ns])
    order = changes_ns.argsort(kind="stable")
    counts = changes_ns[order].searchsorted(biases["time_ns"], "right")
    return [
        np.concatenate([np.zeros_like(term[:1]), np.concatenate([-term, term])[order].cumsum(axis=0)])[counts]
        for term in terms
    ]
