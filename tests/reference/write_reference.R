# Writes the values that tests/test_against_r.py reads. Run `make reference`.
# Needs the R packages lme4, metafor and survey.
suppressMessages({library(lme4); library(metafor); library(survey)})

read <- function(name, ...) read.csv(file.path("sklearn_sae/datasets/data", name), ...)
census <- read("schools_census.csv", colClasses = c(school = "character"))
sample <- read("schools_sample.csv", colClasses = c(school = "character"))
sample <- cbind(census[match(sample$school, census$school), ], weight = sample$weight)
milk <- read("milk.csv")

rows <- list()
keep <- function(case, quantity, value, key = seq_along(value)) {
  rows[[length(rows) + 1]] <<- data.frame(case, quantity, key, value = sprintf("%.15g", value))
}

means <- aggregate(cbind(pct_meals, pct_english_learners) ~ county, census, mean)
for (method in c("reml", "ml")) {
  case <- paste("lmer", method)
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
  fit <- lmer(api_2000 ~ pct_meals + pct_english_learners + (1 | county), sample,
              REML = method == "reml", control = control)
  keep(case, "variances", as.data.frame(VarCorr(fit))$vcov)
  keep(case, "coef", fixef(fit))
  keep(case, "std_error", sqrt(diag(as.matrix(vcov(fit)))))
  keep(case, "estimate", predict(fit, means, allow.new.levels = TRUE), means$county)
  if (method == "ml") keep(case, "fit", c(logLik(fit), AIC(fit), BIC(fit)))

  case <- paste("rma", method)
  fit <- rma(direct_est, sei = std_error, mods = ~ factor(major_area), data = milk,
             method = toupper(method), control = list(threshold = 1e-14, maxiter = 1000))
  keep(case, "variances", fit$tau2)
  keep(case, "coef", coef(fit))
  keep(case, "std_error", fit$se)
  keep(case, "estimate", blup(fit)$pred)
  if (method == "ml") keep(case, "fit", c(logLik(fit), AIC(fit), BIC(fit)))
}

for (county in names(which(table(sample$county) >= 2))) {
  units <- sample[sample$county == county, ]
  units$size <- sum(census$county == county)
  design <- svydesign(~1, weights = ~weight, fpc = ~size, data = units)
  mean <- svymean(~api_2000, design)
  keep("hajek", "estimate", coef(mean), county)
  keep("hajek", "mse", vcov(mean), county)
  if (nrow(units) < 8) next

  totals <- c(units$size[1], sum(census$pct_meals[census$county == county]))
  for (method in c("linear", "raking", "logit", "truncated")) {
    bounds <- if (method %in% c("logit", "truncated")) c(0.6, 1.7) else c(-Inf, Inf)
    calibrated <- try(suppressWarnings(calibrate(
      design, ~pct_meals, totals, calfun = sub("truncated", "linear", method),
      bounds = bounds, epsilon = 1e-12, maxit = 500
    )), silent = TRUE)
    if (inherits(calibrated, "try-error")) next
    keep(method, "weight", weights(calibrated), units$school)
    if (method == "linear") {
      mean <- svymean(~api_2000, calibrated)
      keep("greg", "estimate", coef(mean), county)
      keep("greg", "mse", vcov(mean), county)
    }
  }
}

write.csv(do.call(rbind, rows), "tests/reference/values.csv", row.names = FALSE, quote = FALSE)
