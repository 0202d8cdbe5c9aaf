"""One look for every figure, and one colour and one name for each method."""

COLOURS = {  # Okabe and Ito's palette, which colour-blind readers can tell apart
    "unadjusted": "#8c8c8c",
    "basic": "#e69f00",
    "enriched": "#0072b2",
    "forecast": "#009e73",
    "shrinkage": "#882255",  # from Paul Tol's, since theirs has run out
    "cupac": "#cc79a7",
    "oracle": "#56b4e9",
    "paper": "#d55e00",
}

PALETTE = [
    COLOURS[key]
    for key in ("enriched", "basic", "forecast", "cupac", "oracle", "paper", "unadjusted")
]

LABELS = {
    "unadjusted": "Unadjusted",
    "basic": "Basic CUPED",
    "enriched": "Enriched CUPED",
    "shrinkage": "Shrinkage",
    "forecast": "Forecast",
    "cupac": "Boosted CUPAC",
    "oracle": "Oracle",
    "paper": "The paper",
}
HUES = {label: COLOURS[key] for key, label in LABELS.items()}


def use_theme() -> None:
    """Style all later figures. Type is large, since a phone shows a figure at half its size."""
    import seaborn as sns

    sns.set_theme(
        style="whitegrid",
        palette=PALETTE,
        font="DejaVu Sans",
        rc={
            "figure.figsize": (7, 3.8),
            "figure.constrained_layout.use": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 12,
            "axes.titlelocation": "left",
            "axes.labelsize": 11.5,
            "grid.color": "#e8e8e8",
            "legend.frameon": False,
            "legend.fontsize": 10.5,
            "lines.linewidth": 2,
            "errorbar.capsize": 2,
        },
    )
