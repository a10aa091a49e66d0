# Shared by the scripts in this folder. run.py gives each the folder of frames and the file to write.
arguments <- commandArgs(trailingOnly = TRUE)

# With sum contrasts, a main effect's coefficient is its average over the other factors.
options(contrasts = c("contr.sum", "contr.poly"), warn = 1)

read_frame <- function(name, factors = character()) {
  frame <- read.csv(file.path(arguments[1], paste0(name, ".csv")))
  frame[factors] <- lapply(frame[factors], factor)
  frame
}

# One column of summary(aov(...)), for these terms, from whichever stratum holds each.
aov_column <- function(fit, column, terms) {
  strata <- unname(lapply(summary(fit), function(stratum) stratum[[1]]))
  values <- unlist(lapply(strata, function(rows) setNames(rows[[column]], trimws(rownames(rows)))))
  unname(values[terms])
}

write_values <- function(values, packages) {
  versions <- sapply(packages, function(name) packageDescription(name)$Version, simplify = FALSE)
  values <- c(list(versions = c(list(R = as.character(getRversion())), versions)), values)
  text <- jsonlite::toJSON(values, auto_unbox = TRUE, digits = I(10), pretty = TRUE)
  writeLines(text, arguments[2])
}
