# Cluster-robust tests of one coefficient: CR2, on Satterthwaite's degrees of freedom.
source("common.R")
values <- list()

cr2 <- function(fit, coefficient, cluster) {
  test <- clubSandwich::coef_test(fit, "CR2", cluster = cluster, coefs = coefficient)
  list(df = test$df_Satt, p = test$p_Satt)
}

frame <- read_frame("lost_dish", c("e", "A", "B"))
values$lost_dish <- cr2(lm(y ~ A * B + e, frame), "A1", frame$e)

# lmer says that this fit is singular: it puts the variance between subjects at zero.
frame <- read_frame("dropouts_at_two_times", c("s", "t"))
values$dropouts <- cr2(lme4::lmer(y ~ t + (1 | s), frame), "t1", frame$s)

frame <- read_frame("trends")
values$slope_of_rows <- cr2(lm(y ~ x, frame), "x", seq_len(nrow(frame)))

write_values(values, c("clubSandwich", "lme4"))
