"""Find where a log's treated share changes: over time, or between clusters.

The arrays have an entry for each coin: one cluster, for as long as an arm is held.
"""

from itertools import pairwise

import numpy as np
from scipy import special

from switchback_cuped.arrays import Bools, Floats, Ints, codes, ratio, total_by

# Likelihood-ratio statistics. One fair coin reaches the first about once in 1,000 experiments.
# The second, plus the log of the number of times at which a step could lie, it reaches once in 200.
# The third only places further steps once one has been found.
CHANGE, SUSPICIOUS, FURTHER = 19.0, 9.6, 10.0
PER_ARM = 16  # coins in the smaller arm of a phase
MOST_PARTS = 4  # of a phase; any bias from a slope within it falls as the square of this


def phases(time: Ints, treated: Bools) -> Ints:
    """Each coin's phase: a stretch of time with one share. All are 0 if nothing changes.

    A ramp may be gradual, so once the share is known to change, long phases are cut up further.
    """
    time = codes(time)
    coins, hits = np.bincount(time).astype(float), total_by(time, treated)
    cuts = _cuts(coins, hits, _overdispersion(coins, hits), CHANGE)
    if not cuts:
        return np.zeros_like(time)
    phase = np.zeros(len(coins), dtype=np.intp)
    for start, end in pairwise([0, *cuts, len(coins)]):
        total, treated_total = coins[start:end].sum(), hits[start:end].sum()
        parts = np.clip(min(treated_total, total - treated_total) // PER_ARM, 1, MOST_PARTS)
        before = np.cumsum(coins[start:end]) - coins[start:end]
        phase[start:end] = start * len(treated) + before * parts // total
    return codes(phase)[time]


def seems_to_change(time: Ints, treated: Bools) -> bool:
    """Whether there is a sign of a change over time, even one too weak for ``phases`` to act on."""
    time = codes(time)
    coins, hits = np.bincount(time).astype(float), total_by(time, treated)
    threshold = SUSPICIOUS + np.log(len(coins))
    return bool(_cuts(coins, hits, _overdispersion(coins, hits), threshold, windows=False))


def p_equal_shares(group: Ints, treated: Bools, chance: Floats) -> float:
    """A chi-squared test that the groups differ by no more than independent coins would."""
    binomial = chance * (1 - chance)
    variance = total_by(group, binomial)
    seen = variance > 0
    if seen.sum() < 2:
        return 1.0
    excess = (total_by(group, treated - chance)[seen] ** 2 / variance[seen]).sum()
    # Small groups give the statistic a heavier tail, for which it is rescaled.
    kurtosis = total_by(group, binomial * (1 - 6 * binomial))[seen] / variance[seen] ** 2
    spread = max(1.0, 1 + kurtosis.mean() / 2)
    return float(special.chdtrc(seen.sum() / spread, excess / spread))


def p_so_even(group: Ints, treated: Bools) -> float:
    """The chance that coins would give the groups shares as nearly equal as these."""
    share, size = treated.mean(), np.bincount(group)
    if np.count_nonzero(size) < 2 or not 0 < share < 1:
        return 1.0
    # Counts are whole numbers, so an exact tie is only a miss of under a half.
    misses = (np.abs(total_by(group, treated - share)) + 0.5) ** 2
    squares = ratio(misses, size * share * (1 - share)).sum()
    return float(special.chdtr(np.count_nonzero(size) - 1, squares))


def _overdispersion(coins: Floats, hits: Floats) -> float:
    """How much more the shares jump from one time to the next than independent coins would.

    Clusters that switch together make this large. A ramp, which moves slowly, does not.
    """
    share = hits.sum() / coins.sum()
    expected = share * (1 - share) * (1 / coins[1:] + 1 / coins[:-1])
    return max(1.0, float(np.mean(np.diff(hits / coins) ** 2 / expected))) if len(expected) else 1.0


def _cuts(
    coins: Floats, hits: Floats, dispersion: float, threshold: float, windows: bool = True
) -> list[int]:
    """Binary segmentation: cut at the clearest step, or around a pause, and look again."""
    size = len(coins)
    if size < 2:
        return []
    sums = np.zeros((2, size + 1))
    sums[:, 1:] = np.cumsum([coins, hits], axis=1)

    def evidence(start: Ints, end: Ints) -> Floats:
        inside = sums[:, end] - sums[:, start]
        gain = _fit(inside) + _fit(sums[:, -1:] - inside) - _fit(sums[:, -1:])
        return 2 * gain / dispersion

    edges = np.arange(size + 1)
    steps = evidence(edges[:1], edges)
    found, strength = [int(steps.argmax())], steps.max()
    if windows:
        lengths = np.unique(np.geomspace(1, size, 2 * size.bit_length()).astype(np.intp))
        starts = np.tile(edges, len(lengths))
        ends = np.minimum(starts + lengths.repeat(size + 1), size)
        start = starts[evidence(starts, ends).argmax()]
        end = start + evidence(edges[[start]], edges[start:]).argmax()
        scores = evidence(edges[: end + 1], edges[[end]])
        # There are about ``size`` times as many places for a pause as for a step.
        if scores.max() - 2 * np.log(size) > strength:
            found, strength = [int(scores.argmax()), int(end)], scores.max() - 2 * np.log(size)
    if strength < threshold:
        return []
    bounds = sorted({0, *found, size})
    cuts = set(bounds[1:-1])
    for start, end in pairwise(bounds):
        cuts |= {
            start + cut for cut in _cuts(coins[start:end], hits[start:end], dispersion, FURTHER)
        }
    return sorted(cuts)


def _fit(sums: Floats) -> Floats:
    """The binomial log-likelihood of (coins, hits) at their own share."""
    coins, hits = sums
    share = ratio(hits, coins)
    return np.asarray(special.xlogy(hits, share) + special.xlogy(coins - hits, 1 - share))
