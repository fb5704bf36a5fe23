"""Why a column could not be tested."""

import enum


class Untested(enum.IntEnum):
    NO = 0
    COVARIATE = 1
    UNSEEN = 2
    CONSTANT = 3
    NOT_RUN = 4
    ONE_CLASS = 5
    FEW_ROWS = 6
    CONFOUNDED = 7


REASONS = {
    Untested.NO: "",
    Untested.COVARIATE: "a covariate",
    Untested.UNSEEN: "seen in fewer than 2 rows",
    Untested.CONSTANT: "constant",
    Untested.NOT_RUN: "its panel was not run where the response differs",
    Untested.ONE_CLASS: "seen in one class only, and gaps do not follow abundance",
    Untested.FEW_ROWS: "seen in too few rows",
    Untested.CONFOUNDED: "it or the response is constant, given the covariates",
}
