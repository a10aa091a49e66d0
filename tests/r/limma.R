# Moderated t tests of A, one for each response.
source("common.R")
library(limma)

dishes <- read_frame("dishes_of_many_responses", c("A", "block"))
responses <- t(dishes[setdiff(names(dishes), c("A", "block"))])
fit <- eBayes(lmFit(responses, model.matrix(~ block + A, dishes)))

write_values(list(moderated = list(p = unname(fit$p.value[, "A1"]))), "limma")
