# Writes the values that tests/estimators/test_strata.py reads. Needs the R package survey.
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust")

read <- function(name) read.csv(sprintf("sklearn_sae/datasets/data/%s.csv", name))
rows <- list()
keep <- function(case, values) {
  rows[[length(rows) + 1]] <<- data.frame(case, value = sprintf("%.14g", values))
}
by_area <- function(case, y, area, design) {
  table <- svyby(y, area, design, svymean, covmat = TRUE)
  keep(paste(case, "mean"), coef(table))
  keep(paste(case, "variance"), SE(table)^2)
  share <- seq_along(coef(table))
  keep(paste(case, "region"), SE(svycontrast(table, share / sum(share)))^2)
}

schools <- merge(read("schools_sample"), read("schools_census"), by = "school")
schools <- transform(schools, f = 1 / weight, band = pct_meals %/% 34)
design <- svydesign(~1, strata = ~school_type, weights = ~weight, fpc = ~f, data = schools)
keep("schools error", SE(svymean(~api_2000, design)))
by_area("schools", ~api_2000, ~band, design)

# Invented fractions for NHANES's clusters: every fifth stratum is taken whole.
nhanes <- transform(read("nhanes"), f = (stratum %% 5 + 1) / 5)
clustered <- function(data, ...) {
  svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data, ...)
}
by_area("clusters", ~high_cholesterol, ~race, clustered(nhanes, fpc = ~f))
lonely <- subset(nhanes, !(stratum == min(stratum) & psu == 1))
by_area("lonely", ~high_cholesterol, ~race, clustered(lonely, fpc = ~f))

# A subpopulation that misses a third of the clusters.
nhanes$inside <- (nhanes$stratum + nhanes$psu) %% 3 > 0
by_area("subset", ~high_cholesterol, ~race, subset(clustered(nhanes), inside))
by_area("subset fraction", ~high_cholesterol, ~race, subset(clustered(nhanes, fpc = ~f), inside))
units <- svydesign(~1, strata = ~stratum, weights = ~weight, data = nhanes)
by_area("subset units", ~high_cholesterol, ~race, subset(units, inside))

for (value in 1:2) {
  part <- subset(clustered(nhanes), sex == value)
  keep("rate limits", confint(svyciprop(~high_cholesterol, part, method = "beta")))
}

write.csv(do.call(rbind, rows), "tests/reference/strata.csv", row.names = FALSE, quote = FALSE)
