# Writes expected.csv from the simulated counts.csv. The tests do not need R.
counts <- read.csv("counts.csv")
formulas <- c("x + (1 | plot) + (1 | year)", "x + (x | plot) + (x || year)")
rows <- lapply(formulas, function(text) {
  fit <- glmmTMB::glmmTMB(as.formula(paste("count ~", text)), counts, family = poisson)
  fixed <- summary(fit)$coefficients$cond
  spread <- glmmTMB::VarCorr(fit)$cond
  plot <- attr(spread$plot, "stddev")
  year <- attr(spread$year, "stddev")
  data.frame(
    formula = text, loglik = as.numeric(logLik(fit)), aic = AIC(fit),
    intercept = fixed[1, 1], intercept_se = fixed[1, 2], slope = fixed[2, 1], slope_se = fixed[2, 2],
    plot_sd = plot[1], plot_slope_sd = plot[2], year_sd = year[1], year_slope_sd = year[2],
    plot_cor = attr(spread$plot, "correlation")[2], first_year = glmmTMB::ranef(fit)$cond$year[1, 1],
    glmmTMB = as.character(packageVersion("glmmTMB"))
  )
})
write.csv(do.call(rbind, rows), "expected.csv", row.names = FALSE)
