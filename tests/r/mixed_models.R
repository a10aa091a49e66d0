# Dropouts and random slopes, on Satterthwaite's degrees of freedom.
source("common.R")
suppressPackageStartupMessages(library(lmerTest))
library(emmeans)
values <- list()

fit <- lmer(y ~ g * t + (1 | s), read_frame("dropouts", c("s", "g", "t")))
of_t <- summary(pairs(emmeans(fit, ~t, lmer.df = "satterthwaite"), reverse = TRUE))
values$dropouts <- list(
  p = anova(fit)[c("g", "t", "g:t"), "Pr(>F)"],
  pairs_of_t = of_t$estimate,
  p_pairs_of_t = of_t$p.value
)

slope <- coef(summary(lmer(y ~ x + (x | s), read_frame("trends", "s"))))["x", ]
values$random_slope <- list(df = slope[["df"]], p = slope[["Pr(>|t|)"]])

write_values(values, c("lme4", "lmerTest", "emmeans"))
