"""
How do I get poverty rates from a survey and a census?
======================================================

A survey of 2,000 workers has their earnings. A census has everyone's schooling and
experience, but not what they earn. We want the share of low earners in each state.
"""

# %%
# One fit gives any number of indicators. The default line is 60% of the median.
# The survey correction lets each state's own sample overrule the model where they disagree.
from sklearn_sae import BootstrapMSE, EmpiricalBestRegressor, aggregate
from sklearn_sae.datasets import load_earnings
from sklearn_sae.plotting import EstimatesDisplay

workers = load_earnings().census
workers["experience_squared"] = workers["experience"] ** 2
survey, census = workers.sample(2000, random_state=0), workers.drop(columns="weekly_earnings")

poverty = EmpiricalBestRegressor(
    indicator=["head_count", "poverty_gap", "gini"], survey_correction=True, random_state=0
)
model = BootstrapMSE(poverty, random_state=0).fit(
    survey[["education", "experience", "experience_squared"]],
    survey["weekly_earnings"],
    area=survey["state"],
    population=census,
)
rates = model.estimates_.loc["head_count"]
print(f"The line is ${model.poverty_line_:.0f} a week.")
print(rates[["n", "direct", "estimate", "lower", "upper"]].head(10).round(3))

# %%
display = EstimatesDisplay.from_estimator(model, indicator="head_count")

# %%
# Head counts add up, so the states give a national number of low earners.
print(aggregate(model, census["state"].value_counts(), total=True, indicator="head_count").round(2))

# %%
# Here everyone's earnings are in fact known, so we can see what was gained.
truth = (workers["weekly_earnings"] < model.poverty_line_).groupby(workers["state"]).mean()
errors = rates[["direct", "estimate"]].sub(truth, axis=0)
print("RMSE:", ((errors**2).mean() ** 0.5).round(3).to_dict())
print(f"Intervals that cover: {truth.between(rates['lower'], rates['upper']).mean():.0%}")
