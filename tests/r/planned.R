# Planned comparisons by emmeans, with the multivariate t adjustment.
source("common.R")
suppressMessages({library(emmeans); library(lmerTest)})
emm_options(lmer.df = "satterthwaite")
set.seed(1)

# Estimate, lower end, upper end and p-value. An open end is left out.
rows <- function(grid, ...) {
  table <- summary(grid, infer = TRUE, adjust = "mvt", by = NULL, ...)
  estimate <- table[[attr(table, "estName")]]
  found <- list(estimate = estimate, lower = table$lower.CL, upper = table$upper.CL, p = table$p.value)
  lapply(Filter(function(column) all(is.finite(column)), found), I)
}

groups <- read_frame("uneven_groups", "g")
means <- emmeans(lm(y ~ g, groups), ~g)
with_line <- lm(y ~ g * x, groups)
blocks <- read_frame("blocks", c("e", "A", "B"))
in_blocks <- lmer(y ~ A * B + (1 | e), blocks)
lost <- read_frame("lost_dish", c("e", "A", "B"))
split <- lmer(y ~ g * t + (1 | s), read_frame("split_plot", c("s", "g", "t")))
trends <- lmer(y ~ g * x + (x | s), transform(read_frame("trends"), g = factor(s %% 2)))
dropouts <- lmer(y ~ g * t + (1 | s), read_frame("dropouts", c("s", "g", "t")))

# emmeans rounds the df for this adjustment, so the means in blocks are taken one at a time.
values <- list(
  pairs = rows(contrast(means, list(c(-1, 1, 0, 0), c(0, -1, 0, 1)))),
  consecutive = rows(contrast(means, "consec")),
  contrasts = rows(contrast(means, list(c(-1, 0.5, 0.5, 0), c(-3, -1, 1, 3)))),
  greater = rows(contrast(means, "trt.vs.ctrl"), side = ">"),
  less = rows(contrast(means, "consec"), side = "<"),
  against = rows(means, null = 1),
  at = rows(contrast(emmeans(with_line, ~g, at = list(x = 4)), "consec")),
  slopes = rows(contrast(emtrends(with_line, ~g, var = "x"), "consec")),
  interaction = rows(contrast(emmeans(in_blocks, ~ A * B), interaction = "revpairwise")),
  against_in_blocks = rows(emmeans(in_blocks, ~B)[1], null = 1),
  lost_dish = rows(contrast(emmeans(lm(y ~ A * B + e, lost), ~ B | A), "consec")),
  against_with_lost_dish = rows(emmeans(lmer(y ~ A * B + (1 | e), lost), ~A)[1], null = 1),
  split_plot = rows(contrast(emmeans(split, ~ g | t), "consec")),
  on_a_day = rows(contrast(emmeans(trends, ~g, at = list(x = 3)), "consec")),
  dropouts = rows(contrast(emmeans(dropouts, ~ t | g), "consec"))
)
write_values(values, c("emmeans", "lmerTest", "mvtnorm"))
