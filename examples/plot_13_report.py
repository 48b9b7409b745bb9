"""
How do I get from a messy survey to a poverty report?
=====================================================

A household survey has gaps, unequal weights and clusters, and its households differ in size.
We want each state's share of poor people, ranked, in line with the survey's national figure,
and in a form that a manager can read.

The earnings, schooling, experience and districts are those of real US workers. **The rest is
simulated**: each worker is given a household of random size, and we draw the survey and blank
some of its answers ourselves. So these are not the states' real poverty rates.
"""

# %%
# First we make up the survey. It draws up to twelve districts in each state, and half of
# the households in each of those. One answer in twenty is lost.
import numpy as np

from sklearn_sae import Benchmarked, EmpiricalBestRegressor, rank, report
from sklearn_sae.datasets import load_earnings
from sklearn_sae.plotting import EstimatesDisplay

rng = np.random.default_rng(0)
everyone = load_earnings().census
everyone["people"] = rng.integers(1, 6, len(everyone))
everyone["income"] = everyone.pop("weekly_earnings") / np.sqrt(everyone["people"])
everyone["district"] = everyone.groupby(["state", "puma"]).ngroup()
census = everyone.drop(columns="income")

districts = everyone[["state", "district"]].drop_duplicates().sample(frac=1, random_state=0)
drawn = districts.groupby("state").head(12)
survey = everyone.merge(drawn).sample(frac=0.5, random_state=0)
chance = 0.5 * drawn["state"].value_counts() / districts["state"].value_counts()
survey["weight"] = 1 / survey["state"].map(chance)
for column in ("income", "education"):
    survey[column] = survey[column].mask(rng.random(len(survey)) < 0.05)

# %%
# This is the whole job. ``missing="impute"`` deals with the gaps, ``survey_correction`` guards
# against a model that misses the survey's level, and ``Benchmarked`` makes the states add up to
# the survey's national rate. With ``household_size``, that rate counts people.
poverty = EmpiricalBestRegressor(poverty_line=300, missing="impute", survey_correction=True)
model = Benchmarked(poverty).fit(
    survey[["education", "experience", "people"]],
    survey["income"],
    area=survey["state"],
    sample_weight=survey["weight"],
    cluster=survey["district"],
    strata=survey["state"],
    household_size=survey["people"],
    population=census,
    population_household_size="people",
    population_cluster="district",
)
print(rank(model, random_state=0).sort_values("rank").head())
result = report(model, title="Poverty by state (partly simulated)", label="Poverty rate")
result.to_html("poverty.html")
result.to_excel("poverty.xlsx")

# %%
# The ranks' intervals are wide, because the states' own intervals overlap.
display = EstimatesDisplay.from_estimator(model, label="Poverty rate", sort_by="estimate")

# %%
# Here everyone's income is known, so we can see how close we came.
poor = everyone["people"] * (everyone["income"] < 300)
truth = poor.groupby(everyone["state"]).sum() / everyone.groupby("state")["people"].sum()
table = model.estimates_
errors = table[["direct", "estimate"]].sub(truth, axis=0)
print("RMSE:", ((errors**2).mean() ** 0.5).round(3).to_dict())
print(f"Intervals that cover: {truth.between(table['lower'], table['upper']).mean():.0%}")

# %%
# In a notebook, and on this page, the report shows itself.
result  # noqa: B018
