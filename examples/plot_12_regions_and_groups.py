"""
How do I estimate a rate with regions, neighbours and groups?
=============================================================

Counties of one state share its laws and its economy, and counties that touch share more. The
hierarchical model uses both, which matters most where the survey did not go.
"""

# %%
# We draw a survey of about 30 families in half of the counties of four states. The true
# poverty rates, from the 1990 census, are known.
import matplotlib.pyplot as plt
import numpy as np

from sklearn_sae import HierarchicalBayesRegressor, aggregate
from sklearn_sae.datasets import load_schools, load_us_counties
from sklearn_sae.plotting import MapDisplay

data = load_us_counties(shapes=True)
counties = data.frame.set_index("fips").sort_index().query("state in (1, 13, 28, 47)")
neighbors = data.neighbors[data.neighbors.isin(counties.index.tolist()).all(axis=1)]
truth = counties["family_poverty_pct"] / 100

rng = np.random.default_rng(0)
n = 1 + rng.poisson(29, len(counties))
rate = np.where(rng.random(len(n)) < 0.5, rng.binomial(n, truth) / n, np.nan)
X = counties[["unemployment_pct", "median_age"]]
design = {"area": counties.index, "effective_sample_size": n}

plain = HierarchicalBayesRegressor(family="binomial").fit(X, rate, **design)
model = HierarchicalBayesRegressor(family="binomial", neighbors=neighbors)
model.fit(X, rate, **design, region=counties["state"])
for name, fitted in {"Covariates alone": plain, "With states and neighbours": model}.items():
    table = fitted.estimates_
    error = ((table["estimate"] - truth) ** 2).mean() ** 0.5
    covered = truth.between(table["lower"], table["upper"]).mean()
    print(f"{name}: RMSE {error:.1%}, coverage {covered:.0%}")

# %%
# The survey's own rates are noisy, and leave half of the map empty.
shapes = data.shapes[data.shapes["fips"].isin(counties.index)]
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
MapDisplay.from_estimator(model, shapes, column="direct", ax=left)
display = MapDisplay.from_estimator(model, shapes, ax=right)

# %%
# Groups within areas work the same way. Here each type of school in each Californian county
# is an area, and the county is its region. The rate is that of schools that score under 600.
schools = load_schools()
sample = schools.sample
groups = HierarchicalBayesRegressor(family="binomial").fit(
    sample[["pct_meals", "school_type"]],
    sample["api_2000"] < 600,
    area=sample[["county", "school_type"]],
    region="county",
    sample_weight=sample["weight"],
    population=schools.census,
)
print(groups.estimates_.loc["Fresno", ["n", "direct", "estimate", "lower", "upper"]].round(2))

# %%
# The groups add up to their county, whose error allows for what they share.
print(aggregate(groups, by="county").loc[["Fresno"], ["estimate", "lower", "upper"]].round(2))
