# Dose curves by drc and nls, and time courses by nls. The data are public, and are written out with
# the values so that the tests need no R:
#   ryegrass (drc): Inderjit, Streibig and Olofsdotter 2002, Physiologia Plantarum 114, 422-428.
#   S.alba (drc): Christensen, Teicher and Streibig 2003, Pest Management Science 59, 1303-1310.
#   Indometh (datasets): Kwan et al. 1976, J. Pharmacokinetics and Biopharmaceutics 4, 255-280.
source("common.R")
suppressMessages(library(drc))

tight <- nls.control(tol = 1e-7, maxiter = 500)

hill <- function(frame) {
  b <- unname(coef(drm(y ~ x, data = frame, fct = LL.4())))
  by_drc <- list(ec50 = b[4], hill = -b[1], bottom = b[2], top = b[3])
  # The derivatives are numerical, so a dose of 0 does no harm.
  fit <- nls(y ~ bottom + (top - bottom) / (1 + (ec50 / x)^hill), frame, by_drc, tight)
  r2 <- 1 - deviance(fit) / deviance(lm(y ~ 1, frame))
  list(x = frame$x, y = frame$y, drc = by_drc, nls = c(as.list(coef(fit)), r2 = r2))
}

exponential <- function(frame) {
  frame$since <- frame$x - min(frame$x)
  b <- coef(nls(y ~ SSasymp(since, plateau, start, log_rate), frame, control = tight))
  tau <- exp(-b[["log_rate"]])
  values <- list(tau = tau, half_time = tau * log(2), start = b[["start"]], plateau = b[["plateau"]])
  list(x = frame$x, y = frame$y, nls = values)
}

mustard <- split(data.frame(x = S.alba$Dose, y = S.alba$DryMatter), S.alba$Herbicide)
plasma <- split(data.frame(x = Indometh$time, y = Indometh$conc), as.character(Indometh$Subject))

# drc's manual fits the two herbicides with the same plateaus, which gives other EC50s.
shared <- data.frame(S.alba$Herbicide, 1, 1, S.alba$Herbicide)
joint <- coef(drm(DryMatter ~ Dose, Herbicide, data = S.alba, fct = LL.4(), pmodels = shared))

write_values(
  list(
    hill = lapply(c(list(ryegrass = data.frame(x = ryegrass$conc, y = ryegrass$rootl)), mustard), hill),
    exponential = lapply(plasma, exponential),
    with_shared_plateaus = as.list(joint[c("e:Bentazone", "e:Glyphosate")])
  ),
  "drc"
)
