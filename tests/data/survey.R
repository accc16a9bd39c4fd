# Writes apistrat.csv, nhanes.csv.gz and survey-expected.csv. Needs the packages survey and sandwich.
suppressMessages({library(survey); library(sandwich)})
data(api); data(nhanes)
schools <- apistrat[c("stype", "dnum", "awards", "enroll", "api99", "api00", "pw")]
write.csv(schools, "apistrat.csv", row.names = FALSE)
write.csv(nhanes[c("SDMVPSU", "SDMVSTRA", "WTMEC2YR", "HI_CHOL", "RIAGENDR")],
          gzfile("nhanes.csv.gz"), row.names = FALSE, na = "")

people <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nhanes)
sampled <- svydesign(~1, strata = ~stype, weights = ~pw, data = schools)
by_sex <- svyby(~HI_CHOL, ~RIAGENDR, people, svymean, na.rm = TRUE)
gap <- svyglm(HI_CHOL ~ RIAGENDR, people)
line <- function(case, found, error = SE(found)) {
  data.frame(case, estimate = unname(coef(found)), std_error = as.vector(error))
}
fit <- lm(api00 ~ 1, schools)
write.csv(rbind(
  line("cholesterol", svymean(~HI_CHOL, people, na.rm = TRUE)),
  line("cholesterol by sex", by_sex),
  line("cholesterol between sexes", gap)[2, ],
  line("enrolment by awards", svyby(~enroll, ~awards, sampled, svytotal)),
  line("scores by type", svyby(~api00, ~stype, sampled, svymean)),
  line("ratio", svyratio(~api00, ~api99, sampled)),
  line("variance", svyvar(~api00, sampled)),
  line("districts", fit, sqrt(vcovCL(fit, ~dnum, type = "HC0", cadjust = FALSE)))
), "survey-expected.csv", row.names = FALSE)
