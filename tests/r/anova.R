# Balanced designs: split plots, repeated measures and ratios.
source("common.R")
library(emmeans)
values <- list()

fit <- aov(y ~ g * t + Error(s), read_frame("split_plot", c("s", "g", "t")))
values$split_plot <- list(
  p = aov_column(fit, "Pr(>F)", c("g", "t", "g:t")),
  p_pairs_of_t = summary(pairs(emmeans(fit, ~t)))$p.value,
  p_of_g_at_each_t = summary(pairs(emmeans(fit, ~ g | t)))$p.value
)

fit <- aov(y ~ V * N + Error(b / V), read_frame("split_plot_in_blocks", c("b", "V", "N")))
values$split_plot_in_blocks <- list(F = aov_column(fit, "F value", c("V", "N", "V:N")))

# A has two levels, so it needs no correction, and car lists none.
blocks <- read_frame("blocks", c("e", "A", "B"))
Y <- tapply(blocks$y, list(blocks$e, interaction(blocks$A, blocks$B)), mean)
within <- expand.grid(A = levels(blocks$A), B = levels(blocks$B))
tests <- summary(car::Anova(lm(Y ~ 1), idata = within, idesign = ~ A * B, type = 3))
values$repeated_measures <- list(p = unname(c(
  tests$univariate.tests["A", "Pr(>F)"],
  tests$pval.adjustments[c("B", "A:B"), "Pr(>F[HF])"]
)))

fit <- lm(log(z) ~ A * B + e, read_frame("positive_blocks", c("e", "A", "B")))
of_b <- summary(pairs(emmeans(fit, ~B, type = "response"), reverse = TRUE), infer = TRUE)
of_both <- contrast(emmeans(fit, ~ A * B, type = "response"), interaction = "revpairwise")
values$ratios <- list(
  ratio_lower_upper_p_of_B = unname(as.matrix(of_b[c("ratio", "lower.CL", "upper.CL", "p.value")])),
  ratios_of_ratios = summary(of_both)$ratio
)

write_values(values, c("car", "emmeans"))
