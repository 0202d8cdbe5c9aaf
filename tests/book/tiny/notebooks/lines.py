# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (lines)=
# # Straight lines
#
# After {cite:t}`deng2013improving`; see also {ref}`manual` and {ref}`the front <front>`.
#
# ```{admonition} Before you start
# :class: tip
# You need $y = ax$.
# ```

# %% tags=["parameters"]
replications: int = 300  # Simulated panels. Quick: 20
seed: int = 0  # The seed.
slopes: list[float] = [0.5, 1.0, 4.0]  # The slider's values.

# %% tags=["hide-input"]
import pandas as pd

from switchback_cuped.book.page import attach, check, finding, glue, say, table
from switchback_cuped.book.sliders import explorer
from switchback_cuped.book.theme import use_theme
from switchback_cuped.errors import require_whole

use_theme()
require_whole("replications", replications, 2)

# %%
glue("twice", 2 * replications, ",d")
glue("price", 1500.5, ",.2f")
say("By {eq}`lines-eq-line`, $a^2 \\ge 0$; see {ref}`manual`.")
check("Doubling", 2 * replications, replications + replications, 1e-9)
table(pd.DataFrame({"Slope $a$": slopes, "Page": "{ref}`manual`"}), ".1f", "The slopes.")
attach("scorecard.csv", f"id,ours\nreplications,{replications}\n")

# %% tags=["remove-cell"]
print("kept from sight")
finding("There are three slopes", len(slopes) == 3)

# %% [markdown]
# Twice the replications is {glue:text}`twice` {cite:p}`deng2013improving`.
# It costs {glue:text}`price`.
#
# $$
# y = a x^p
# $$ (lines-eq-line)

# %% tags=["hide-input"]
rows = [
    {"Input": x, "Output": a * x**p + b, "curve": curve, "Slope": a, "Offset": b}
    for x in range(1, 6)
    for a in slopes
    for b in (0, 10)
    for curve, p in (("basic", 1), ("square", 2))
]
explorer(
    pd.DataFrame(rows),
    x="Input",
    y="Output",
    series="curve",
    knobs={"Slope": 1, "Offset": 0},
    dashed=["square"],
    caption="A line and a parabola, $y = ax^p + b$.",
    alt='Two "rising" curves.',
)

# %% [markdown]
# ```{exercise}
# :label: lines-ex-half
# Halve {eq}`lines-eq-line`.
# ```

# %% [markdown]
# ```{solution-start} lines-ex-half
# :class: dropdown
# ```
# The secret is division.

# %%
print("secret", replications / 2)

# %% [markdown]
# ```{solution-end}
# ```
# The end.
