"""Study 3: least squares with features that are pure noise, in-sample and cross-fitted."""

from functools import partial

import numpy as np
import pandas as pd

from switchback_cuped.arrays import Floats
from switchback_cuped.inference.estimation import compare
from switchback_cuped.methods.enriched import Enriched
from switchback_cuped.methods.enriched.ridge import CrossFittedRidge
from switchback_cuped.methods.simple import Given
from switchback_cuped.model.simulation import Design, simulate
from switchback_cuped.panel import Panel
from switchback_cuped.paper.memo import remembered
from switchback_cuped.paper.trials import Row, child, collect, record

NOISE_COUNTS = (0, 5, 15, 30, 60, 100)
# The paper does not give this study's size. The rise of its in-sample R² implies 480 cells.
NOISE_DESIGN = Design(clusters=20).in_regime("interaction")
NOISE_EFFECT = 300.0
FITS = {"in_sample": 1, "cross_fitted": 5}


def least_squares(panel: Panel, noise: Floats, folds: int, outcomes: Floats) -> Floats:
    """Predict each column of ``outcomes`` from three lags, both sets of dummies and ``noise``.

    The cluster's mean and the hour's sine and cosine are combinations of the dummies, so they
    would change nothing. The penalty only settles the dummies' overlap with the intercept.
    """
    lags = panel.history.mean[panel.series, :3]
    features = np.column_stack([(lags - lags.mean()) / lags.std(), noise])
    fold = Enriched(folds=folds).fold_numbers(panel)
    fit = CrossFittedRidge(features, np.ones(len(panel)), fold, 1e-6, panel.period, panel.cluster)
    return fit.predict(outcomes)


@remembered
def noise_study(
    replications: int, seed: int, counts: tuple[int, ...] = NOISE_COUNTS
) -> pd.DataFrame:
    """Trials whose setting is the number of noise features.

    The methods are ``in_sample`` and ``cross_fitted`` with no treatment effect, which also have the
    quantity ``r2`` (a squared correlation, in per cent), and the same with the suffix ``_effect``.
    """
    return collect(partial(_trial, counts), replications, seed)


def _trial(counts: tuple[int, ...], seed: np.random.SeedSequence) -> dict[int, Row]:
    null = simulate(NOISE_DESIGN, seed).panel
    assert null.treated is not None
    treated = null.with_treatment(null.treated, NOISE_EFFECT)
    outcomes = np.column_stack([null.mean, treated.mean])
    noise = np.random.default_rng(child(seed, 0)).standard_normal((len(null), max(NOISE_COUNTS)))
    rows = {}
    for count in counts:
        fits = {n: least_squares(null, noise[:, :count], k, outcomes) for n, k in FITS.items()}
        without = {name: Given(fit[:, 0]) for name, fit in fits.items()}
        with_effect = {f"{name}_effect": Given(fit[:, 1]) for name, fit in fits.items()}
        rows[count] = {
            **record(compare(null, without, se="cluster"), 0.0),
            **record(compare(treated, with_effect, se="cluster"), NOISE_EFFECT),
        }
        for name, fit in fits.items():
            rows[count]["r2", name] = 100 * np.corrcoef(fit[:, 0], null.mean)[0, 1] ** 2
    return rows
