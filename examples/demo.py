"""Estimate the mean school score of every California county, and check it against the census."""

import textwrap
from pathlib import Path

from sklearn_sae import BootstrapMSE, UnifiedRegressor, diagnose, report
from sklearn_sae.datasets import load_california_counties, load_schools
from sklearn_sae.plotting import EstimatesDisplay, MapDisplay

schools = load_schools()
sample = schools.sample
X, y = sample[["pct_meals"]], sample["api_2000"]
design = {"area": sample["county"], "sample_weight": sample["weight"], "population": schools.census}
# Some counties have only a few schools, and it is their actual mean that we want.
model = BootstrapMSE(UnifiedRegressor(finite_population=True), n_replicates=1000, random_state=0)
model.fit(X, y, **design)

table = model.estimates_.assign(truth=schools.census.groupby("county")["api_2000"].mean())
print(table[["n", "direct", "estimate", "lower", "upper", "truth"]].round(1).to_string())

errors = table[["direct", "estimate"]].sub(table["truth"], axis=0)
sampled = table["n"] > 0
rmse, rest = (errors[sampled] ** 2).mean() ** 0.5, (errors[~sampled] ** 2).mean() ** 0.5
print("\nRMSE against the true census means")
print(
    f"  {sampled.sum()} sampled counties:   direct {rmse['direct']:.1f}, model "
    f"{rmse['estimate']:.1f}"
)
print(f"  {(~sampled).sum()} without any sample: model {rest['estimate']:.1f}")
covered = table["truth"].between(table["lower"], table["upper"])
print(f"The 95% intervals hold the truth in {covered.sum()} of {len(table)} counties.")

print("\nChecks")
for verdict in diagnose(model, X, y, **design).verdicts:
    print(textwrap.fill(verdict, 88, initial_indent="- ", subsequent_indent="  "))

folder, label = Path("build"), "Mean Academic Performance Index"
folder.mkdir(exist_ok=True)
shapes = load_california_counties().shapes
EstimatesDisplay.from_estimator(model, label=label).figure_.savefig(folder / "schools.png", dpi=100)
MapDisplay.from_estimator(model, shapes, label=label).figure_.savefig(folder / "map.png", dpi=100)
print(f"\nSaved the plots as {folder / 'schools.png'} and {folder / 'map.png'}")

scores = report(model, geometry=shapes, title="School scores in California, 2000", label=label)
scores.to_html(folder / "report.html")
scores.to_excel(folder / "report.xlsx")
print(f"Wrote the report as {folder / 'report.html'} and {folder / 'report.xlsx'}")
