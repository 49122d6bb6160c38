# Writes values.json, which test_against_r.py reads:  Rscript values.R
library(coin)
library(survey)

# Made by arithmetic, so that the Python test can make the same rows.
row <- 0:359
d <- data.frame(x = row %% 3, stratum = row %/% 60, psu = row %/% 20, w = 1 + (row * 7) %% 5 / 2)
d$y <- pmin(((row * row) %% 11 + (d$psu * d$x) %% 4 + d$x) %/% 4, 2)
small <- d[row %% 11 < 2 & d$x != 1 & row < 200, ]
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d)

rates <- svyby(~ I(1 * (y > 0)), ~x, design, svymean, covmat = TRUE)
difference <- svycontrast(rates, c(-1, 0, 1))
slope <- summary(svyglm(I(y > 0) ~ I(x == 2), subset(design, x != 1), family = quasibinomial()))
test <- function(formula, data, ...) {
  pvalue(independence_test(formula, data, alternative = "greater", ...))
}
values <- list(
  versions = sapply(c("base", "coin", "survey"), function(p) format(packageVersion(p)), simplify = FALSE),
  scores = test(y ~ x, d),
  mantel = test(y ~ x | factor(stratum), d),
  exact_ranks = test(rank(y) ~ factor(x, c(2, 0)), small, distribution = "exact"),
  exact_scores_in_strata = test(y ~ factor(x, c(2, 0)) | factor(stratum %% 2), small, distribution = "exact"),
  risk_difference = c(coef(difference), SE(difference)),
  log_odds_ratio = slope$coefficients[2, 1:2],
  df_of_a_subset = degf(subset(design, stratum < 2))
)
writeLines(jsonlite::toJSON(values, digits = NA, auto_unbox = TRUE, pretty = TRUE), "values.json")
