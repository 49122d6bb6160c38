# Time R's packages on a frame: Rscript peers.R JOB FILE SECONDS. Prints the mean time in seconds.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])
graded <- setdiff(names(data), c("weight", "cluster"))
data[graded] <- lapply(data[graded], ordered)
suppressMessages(library(if (arguments[1] == "survey") "survey" else "coin", character.only = TRUE))

work <- switch(arguments[1],
  permutations = function() {
    pvalue(independence_test(y ~ x, data, distribution = approximate(nresample = 9999)))
  },
  survey = function() svychisq(~ x + y, svydesign(~cluster, weights = ~weight, data = data)),
  items = function() {
    for (item in setdiff(graded, "x")) pvalue(independence_test(reformulate("x", item), data))
  }
)

invisible(work())
runs <- 0
started <- Sys.time()
repeat {
  work()
  runs <- runs + 1
  elapsed <- as.numeric(Sys.time() - started, units = "secs")
  if (elapsed >= as.numeric(arguments[3])) break
}
cat(elapsed / runs)
