"""
What if a few large units dominate the mean?
============================================

Large high schools vary by hundreds of pupils, and small elementary schools by dozens. A model
with one unit variance gives both the same room. The hierarchical model lets the spread grow
with the mean, so that each county gets an interval that suits its schools.
"""

# %%
# The census has every school's enrollment, so the true county means are known.
import matplotlib.pyplot as plt
import pandas as pd

from sklearn_sae import HierarchicalBayesRegressor
from sklearn_sae.datasets import load_schools

census = load_schools().census.dropna(subset="enrollment")
truth = census.groupby("county")["enrollment"].mean()
sample = census.sample(600, random_state=0)
X, y = sample[["school_type"]], sample["enrollment"]
design = {"area": sample["county"], "population": census}

model = HierarchicalBayesRegressor().fit(X, y, **design)
print(model.summary())

# %%
# A ``variance_power`` near 2 says that the standard deviation is in proportion to the mean.
# Compare the textbook model, which leaves all that out.
models = {
    "Adaptive": model,
    "Textbook": HierarchicalBayesRegressor(adaptive=False).fit(X, y, **design),
}
scores = {}
for name, fitted in models.items():
    table = fitted.estimates_
    scores[name] = {
        "RMSE": ((table["estimate"] - truth) ** 2).mean() ** 0.5,
        "width": (table["upper"] - table["lower"]).mean(),
        "coverage": truth.between(table["lower"], table["upper"]).mean(),
    }
print(pd.DataFrame(scores).T.round(2))

# %%
# Counties with few schools have small ones. The adaptive model learns that from the sample,
# where the textbook model pulls them toward the state's mean.
figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), sharey=True, layout="constrained")
for ax, (name, fitted) in zip(axes, models.items(), strict=True):
    table = fitted.estimates_
    ax.vlines(truth, table["lower"], table["upper"], color="lightsteelblue")
    ax.plot(truth, table["estimate"], ".")
    ax.axline((500, 500), slope=1, color="black", linewidth=0.8)
    ax.set(title=name, xlabel="True mean enrollment")
axes[0].set_ylabel("Estimate and 95% interval")
