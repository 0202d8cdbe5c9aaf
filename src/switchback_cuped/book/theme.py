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
INK = "0.15"  # of text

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
    import matplotlib as mpl  # not seaborn's themes: importing them slows every chapter
    from matplotlib.rcsetup import cycler

    mpl.rc("figure", figsize=(7, 3.8))
    mpl.rc("figure.constrained_layout", use=True)
    mpl.rc("font", family="DejaVu Sans", size=12)
    mpl.rc("text", color=INK)
    mpl.rc("axes", prop_cycle=cycler(color=PALETTE), grid=True, axisbelow=True)
    mpl.rc("axes", edgecolor="0.8", linewidth=1.25, labelcolor=INK, labelsize=11.5)
    mpl.rc("axes", titlesize=12, titlelocation="left")
    mpl.rc("axes.spines", top=False, right=False)
    mpl.rc("grid", color="#e8e8e8", linewidth=1)
    mpl.rc("xtick", color=INK, labelsize=11, bottom=False)
    mpl.rc("ytick", color=INK, labelsize=11, left=False)
    mpl.rc("xtick.major", size=6, width=1.25)
    mpl.rc("ytick.major", size=6, width=1.25)
    mpl.rc("legend", frameon=False, fontsize=10.5)
    mpl.rc("lines", linewidth=2, solid_capstyle="round")
    mpl.rc("patch", edgecolor="white", force_edgecolor=True)
    mpl.rc("errorbar", capsize=2)
