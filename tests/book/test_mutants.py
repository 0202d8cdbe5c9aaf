"""Break each formula that a chapter checks, and require that a check notices."""

import contextlib
import io
from pathlib import Path

import matplotlib
import pytest

from switchback_cuped.book.chapters import configure, load

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
# Chapters whose checks are sharp enough at their quick settings, which saves minutes.
QUICK = {"features", "regimes", "when-enrichment-matters", "shrinkage"}
MUTANTS = {
    "variance": [
        ("return 4 * weight**2 @ (mean", "return 2 * weight**2 @ (mean"),
        ("4 * weight**2 @ (mean", "4 / len(weight) * weight @ (mean"),
        ("kappa = 1 / mean_size + 1 + cv**2", "kappa = 1 + cv**2"),
        ("kappa = 1 / mean_size + 1 + cv**2", "kappa = 1 / mean_size + cv**2"),
        ("kappa = 1 / mean_size + 1 + cv**2", "kappa = 1 / mean_size + 1 + cv"),
        ("return (1 - macro_share) / mean_size,", "return 0,"),
        ("return (1 - macro_share) / mean_size,", "return 1 / mean_size,"),
        (" + design.residual_share / panel.count", ""),
        ("1 - 2 * share[group] + share @ share", "1"),
        ("even.mean + effects / 2", "even.mean"),
        ("even.mean + effects / 2", "even.mean + effects"),
        ("excess = w**2 @", "excess = 0 * w**2 @"),
        ("excess = w**2 @", "excess = 2 * w**2 @"),
        ("factor = 1 / (0.2 * 0.8) / 4", "factor = 1 / 0.2 / 4"),
    ],
    "ceilings": [
        ("1 - np.sqrt((residual + left * kappa)", "1 - ((residual + left * kappa)"),
        ("(residual + left * kappa)", "(left * kappa)"),
        ("= 1 / mean_size + 1 + cv**2,", "= 1 + cv**2,"),
        ("= 1 / mean_size + 1 + cv**2,", "= 1 / mean_size + 1 + cv,"),
        ("[[1 - b, -c, 0]", "[[1 - b, 0, 0]"),
        ("1 - np.dot(phi, correlations(phi)[1:])", "1 - np.dot(phi, phi)"),
        (" + np.diag(0.65 / np.array(counts))", ""),
        ("0.65 / np.array(counts)", "0.65 / np.array(counts) ** 2"),
        (" - weights @ covariance[1:, 0]", ""),
        ("((18.17 / 28.82) ** 2 * (", "((18.17 / 28.82) * ("),
    ],
    "enriched-cuped": [
        ("slope(covariate, power=2)", "slope(covariate, power=1)"),
        ("np.polyfit(x[arm], y[arm], 1)[1]", "np.mean(y[arm] - np.polyfit(x, y, 1)[0] * x[arm])"),
    ],
    "regimes": [("(macro + 0.65 / m)", "(macro + 0.65 / m**2)")],
    "features": [
        ("1 - k / (cells - coefficients)", "1 - (k / (cells - coefficients)) ** 2"),
        ("return 1 / (periods - 1)", "return 0"),
        ("return 1 / (periods - 1)", "return 1 / periods"),
        ("p = 3 + J + 24 - 1", "p = 3 + J"),
    ],
    "when-enrichment-matters": [
        (" + np.eye(lags) * 0.65 / count", " + np.eye(lags) * 0.65"),
        ("return v / (v + k)", "return v / (v + k**2)"),
    ],
    "shrinkage": [
        ("pattern + process * np.exp(-apart / memory)", "pattern"),
        ("(shock + individual / count) / weeks", "shock + individual / count / weeks"),
        ("earlier = hour < hour[:, None]", "earlier = hour <= hour[:, None]"),
        ("(root * earlier) @ news", "np.tril(root, -1) @ news"),
    ],
    "interference": [
        ("bias = -missed * spillover", "bias = -(1 - missed) * spillover"),
        ("(1 - np.eye(places)) / (places - 1)", "(1 - np.eye(places)) / places"),
    ],
    "nyc": [("fit.resid**2 / 2", "fit.resid**2")],
    "intervals": [("np.sqrt((G - 1) / G * np.sum", "np.sqrt(np.sum")],
    "designing": [("2.0**coins * sign", "2.0 * coins * sign")],
}


@pytest.mark.parametrize(
    ("chapter", "right", "wrong"),
    [(chapter, *mutant) for chapter, mutants in MUTANTS.items() for mutant in mutants],
)
def test_a_wrong_formula_fails_a_check(chapter, right, wrong):
    matplotlib.use("Agg")
    (found,) = configure(load(NOTEBOOKS.parent, chapter), chapter in QUICK, {})
    source = "\n".join(cell.source for cell in found.notebook().cells if cell.cell_type == "code")
    assert right in source
    mutant = source.replace(right, wrong, 1)
    with contextlib.redirect_stdout(io.StringIO()), pytest.raises(AssertionError, match="Check"):
        exec(mutant, {})
