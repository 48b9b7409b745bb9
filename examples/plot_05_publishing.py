"""
How do I get to a table of rates that I can publish?
====================================================

From a survey and a census to each county's share of low-scoring schools: a model,
its checks, its errors, agreement with the state's published figure, the counties
that stand out, and a file.
"""

# %%
# The model
# ---------
# The outcome is 0 or 1, so the model is a logit. Adjusted maximum likelihood keeps the
# area variance off zero, where it often lands with so few areas. The bootstrap gives the
# errors, and ``Benchmarked`` makes the counties add up to the survey's figure for the state.
import tempfile
from pathlib import Path

import numpy as np

from sklearn_sae import (
    Benchmarked,
    BinomialRegressor,
    BootstrapMSE,
    aggregate,
    diagnose,
    difference,
    exceedance,
    rank,
)
from sklearn_sae.datasets import load_schools
from sklearn_sae.plotting import EstimatesDisplay, ResidualDisplay

schools = load_schools()
sample, census = schools.sample, schools.census
low = sample["api_2000"] < 600

rates = BinomialRegressor(method="adjusted_ml")
model = Benchmarked(BootstrapMSE(rates, random_state=0)).fit(
    sample[["pct_meals"]],
    low,
    area=sample["county"],
    sample_weight=sample["weight"],
    population=census,
)
print(model.summary())

# %%
# Its checks
# ----------
# The report starts with what looks wrong, if anything does.
print(diagnose(model, cv_threshold=0.5))
display = ResidualDisplay.from_estimator(model, kind="effects")

# %%
# Agreement with the published figure
# -----------------------------------
# The survey's estimate for the whole state is out already. Weighted by their numbers
# of schools, the counties must average to it.
print(f"The survey: {np.average(low, weights=sample['weight']):.4f}")
for name, fitted in [("Before", model.estimator_), ("After", model)]:
    print(f"{name}: {aggregate(fitted).loc['all', 'estimate']:.4f}")
display = EstimatesDisplay.from_estimator(model)

# %%
# The number of such schools in the state, with its error:
print(aggregate(model, total=True).round(2))

# %%
# Which counties stand out?
# -------------------------
# Rank 1 has the highest rate. The ranges of ranks show how little a league table would
# mean here, so a better guide is the probability that most of a county's schools score low.
ranks = rank(model, random_state=0)
ranks["most_score_low"] = exceedance(model, 0.5, random_state=0)
print(ranks.sort_values("rank").head(8).round(2))

# %%
# Two counties differ beyond doubt if the interval for their difference leaves out 0.
print(difference(model, "Los Angeles", ["Orange", "San Diego", "Fresno"]).round(2))

# %%
# The table
# ---------
# A CV punishes small rates and flatters large ones, so the flag follows the interval's width.
# With 200 schools, few counties get a rate that is fit to use.
table = model.estimates_
published = (100 * table[["estimate", "lower", "upper"]]).round(1)
published["sample"] = table["n"]
width = published["upper"] - published["lower"]
published["quality"] = np.select([width <= 30, width <= 50], ["fair", "poor"], "unreliable")

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "low_scoring_schools.csv"
    published.to_csv(path)
    print(*path.read_text().splitlines()[:12], sep="\n")
