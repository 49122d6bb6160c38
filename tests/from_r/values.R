# Writes values.json, which test_against_r.py reads:  Rscript values.R
library(coin)
library(survey)
library(ordinal)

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
two <- transform(d[d$x != 1, ], arm = factor(x, c(2, 0)), event = factor(y > 0, c(TRUE, FALSE)))
two_by_twos <- table(two$arm, two$event, two$stratum %/% 2)
risk_ratio <- metafor::rma.mh(
  ai = two_by_twos[1, 1, ], bi = two_by_twos[1, 2, ], ci = two_by_twos[2, 1, ], di = two_by_twos[2, 2, ],
  measure = "RR"
)
odds_ratio <- mantelhaen.test(two_by_twos, correct = FALSE)
within_strata <- ave(two$y, two$stratum, FUN = function(y) rank(y) / (length(y) + 1))
proportional <- MASS::polr(ordered(y) ~ I(x == 2), two, Hess = TRUE, control = list(reltol = 1e-14))
# A covariate that predicts the response strongly, and is the same in both arms.
arms <- data.frame(x = row %% 2, z = (row %/% 2) %% 9)
arms$y <- findInterval(1.2 * arms$x + arms$z + qlogis((row %/% 18 + 0.5) / 20), c(3, 5, 7))
shifts <- wilcox.test(sqrt(seq(5, 60, 5)) + 0.8, log(seq(3, 30, 3)), conf.int = TRUE)
control <- c(0.3, 0.25, 0.2, 0.15, 0.1)
treated <- diff(c(0, plogis(qlogis(cumsum(control)[1:4]) - log(1.8)), 1))
packages <- c("base", "coin", "Hmisc", "MASS", "metafor", "ordinal", "survey", "vcd", "vcdExtra")
values <- list(
  versions = sapply(packages, function(p) format(packageVersion(p)), simplify = FALSE),
  scores = test(y ~ x, d),
  mantel = test(y ~ x | factor(stratum), d),
  exact_ranks = test(rank(y) ~ factor(x, c(2, 0)), small, distribution = "exact"),
  exact_scores_in_strata = test(y ~ factor(x, c(2, 0)) | factor(stratum %% 2), small, distribution = "exact"),
  risk_difference = c(coef(difference), SE(difference)),
  log_odds_ratio = slope$coefficients[2, 1:2],
  linear_by_linear = pvalue(lbl_test(table(ordered(d$x), ordered(d$y)))),
  cochran_armitage = unname(prop.trend.test(tapply(d$y > 0, d$x, sum), table(d$x))$statistic),
  wilcoxon = pvalue(wilcox_test(y ~ arm, two)),
  jonckheere = cor.test(d$x, d$y, method = "kendall")$p.value,
  van_elteren = test(within_strata ~ arm | factor(stratum), two),
  cochran_mantel_haenszel = odds_ratio$p.value,
  likelihood_ratio = unname(vcd::assocstats(table(d$x, d$y))$chisq_tests[1, c(1, 3)]),
  fisher = fisher.test(matrix(c(9, 4, 3, 10), 2), alternative = "greater")$p.value,
  mcnemar = pvalue(mh_test(as.table(matrix(c(20, 3, 12, 15), 2)), distribution = "exact")),
  somers_d = Hmisc::rcorr.cens(d$y, d$x)[["Dxy"]],
  gamma = vcdExtra::GKgamma(table(d$x, d$y))$gamma,
  mantel_haenszel_odds_ratio = unname(c(odds_ratio$estimate, odds_ratio$conf.int)),
  mantel_haenszel_risk_ratio = exp(c(risk_ratio$beta, risk_ratio$ci.lb, risk_ratio$ci.ub)),
  proportional_odds = unname(coef(summary(proportional))[1, 1:2]),
  test_of_proportional_odds = nominal_test(clm(ordered(y) ~ arm, data = two))$LRT[2],
  woolf = unname(vcd::woolf_test(two_by_twos)$statistic),
  shift = unname(c(shifts$estimate, shifts$conf.int)),
  marginal_and_conditional = exp(sapply(
    c(ordered(y) ~ x, ordered(y) ~ x + z), function(formula) coef(MASS::polr(formula, arms))[["x"]]
  )),
  holm = p.adjust(c(test(y ~ x, d), test(I(1 * (y > 0)) ~ x, d), test(I(1 * (y > 1)) ~ x, d)), "holm"),
  sample_size = Hmisc::posamsize((control + treated) / 2, 1.8)$n,
  df_of_a_subset = degf(subset(design, stratum < 2))
)
writeLines(jsonlite::toJSON(values, digits = NA, auto_unbox = TRUE, pretty = TRUE), "values.json")
