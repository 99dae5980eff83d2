"""From a formula's terms to the predictors of some rows."""
