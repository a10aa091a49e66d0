# Odds ratios from quasi-binomial models, for tests/inference/test_shares.py.
source("common.R")
library(emmeans)

# Crowder (1978), Applied Statistics 27, 34-37: Orobanche seeds that germinated, on 21 plates.
seeds <- data.frame(
  seed = rep(c("O75", "O73"), c(11, 10)),
  root = rep(c("bean", "cucumber", "bean", "cucumber"), c(5, 6, 5, 5)),
  k = c(10, 23, 23, 26, 17, 5, 53, 55, 32, 46, 10, 8, 10, 8, 23, 0, 3, 22, 15, 32, 3),
  n = c(39, 62, 81, 51, 39, 6, 74, 72, 51, 79, 13, 16, 30, 28, 45, 4, 12, 41, 30, 51, 7)
)
herds <- with(lme4::cbpp, data.frame(herd = as.integer(herd), period, k = incidence, n = size))

# With the harmonic mean of a condition's totals as their weight, its rows weigh equally.
harmonic <- function(n, ...) 1 / ave(1 / n, ...)

odds <- function(formula, data, weights, specs, method) {
  data$w <- weights
  fit <- glm(formula, quasibinomial, data, weights = w, control = list(epsilon = 1e-12))
  means <- emmeans(fit, specs, data = data, df = df.residual(fit))
  found <- summary(contrast(means, method), infer = TRUE, adjust = "none")
  list(ratio = exp(found$estimate), lower = exp(found$lower.CL), upper = exp(found$upper.CL))
}

write_values(
  list(
    seeds = as.list(seeds),
    herds = as.list(herds),
    root = odds(k / n ~ seed * root, seeds, seeds$n, ~root, "revpairwise"),
    root_equally = odds(
      k / n ~ seed * root, seeds, harmonic(seeds$n, seeds$seed, seeds$root), ~root, "revpairwise"
    ),
    period_equally = odds(
      k / n ~ period, herds, harmonic(herds$n, herds$period), ~period, "trt.vs.ctrl"
    )
  ),
  c("emmeans", "lme4")
)
