# gstat as a peer. Rscript gstat.R MODE READINGS POINTS OUT, on columns step, x, y (and value).
# The variogram is exponential with a nugget, and is fitted once, to the pairs within each step.
#   each    kriges the points of each step from its readings
#   drift   does the same, with the column model as external drift
#   leave   kriges each reading from the others of its step
#   metric  fits a metric space-time variogram instead, and adds the three steps before
suppressMessages({library(gstat); library(sp)})
arguments <- commandArgs(trailingOnly = TRUE)
mode <- arguments[1]
readings <- read.csv(arguments[2])
points <- read.csv(arguments[3])
formula <- if (mode == "drift") value ~ model else value ~ 1
cutoff <- sqrt(diff(range(readings$x))^2 + diff(range(readings$y))^2) / 3

if (mode == "metric") {
  sites <- unique(readings[c("x", "y")])
  days <- as.POSIXct("2000-01-01", tz = "UTC") + 86400 * sort(unique(readings$step))
  site <- match(paste(readings$x, readings$y), paste(sites$x, sites$y))
  whole <- spacetime::STFDF(SpatialPoints(sites), days, readings[order(readings$step, site), ])
  sample <- variogramST(value ~ 1, whole, tlags = 0:3, cutoff = cutoff, progress = FALSE)
  spread <- var(readings$value)
  start <- vgmST("metric", joint = vgm(spread, "Exp", cutoff / 3, spread / 20), stAni = cutoff / 10)
  fitted <- fit.StVariogram(sample, start, fit.method = 7, stAni = cutoff / 10,
                            method = "L-BFGS-B", lower = rep(1e-6, 4))
  model <- fitted$joint
  scale <- fitted$stAni
} else {
  # Steps are moved apart, so that no pair within the cutoff joins two of them.
  apart <- transform(readings, x = x + 5 * cutoff * step)
  sample <- variogram(formula, ~ x + y, apart, cutoff = cutoff)
  top <- max(sample$gamma)
  model <- fit.variogram(sample, vgm(top, "Exp", cutoff / 3, top / 10), fit.method = 1)
  scale <- 0
}

readings$z <- scale * readings$step
points$z <- scale * points$step
found <- matrix(NA, nrow(points), 2)
for (step in unique(points$step)) {
  rows <- which(points$step == step)
  known <- readings[readings$step %in% (step - if (mode == "metric") 0:3 else 0), ]
  kriged <- if (mode == "leave") {
    krige.cv(value ~ 1, ~ x + y, known, model, verbose = FALSE)
  } else {
    krige(formula, ~ x + y + z, known, points[rows, ], model, debug.level = 0)
  }
  found[rows, ] <- cbind(kriged$var1.pred, sqrt(kriged$var1.var))
}
write.csv(data.frame(mean = found[, 1], sd = found[, 2]), arguments[4], row.names = FALSE)
