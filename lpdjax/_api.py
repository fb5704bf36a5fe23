"""The public names: the package's table of contents."""

from lpdjax._base.warning import ConvergenceWarning, DataWarning, HeavyShrinkWarning
from lpdjax._calls.associate import associate
from lpdjax._calls.bolasso import bolasso
from lpdjax._calls.credible_sets import credible_sets
from lpdjax._calls.cv import cv_path
from lpdjax._calls.evaluate import evaluate
from lpdjax._calls.fit import fit_path
from lpdjax._calls.gaps import describe_gaps
from lpdjax._calls.infer import infer
from lpdjax._calls.kernels import ipw_moments, lasso_path, lpd_shrink
from lpdjax._calls.ncl import cv_ncl
from lpdjax._calls.nested import nested_cv
from lpdjax._calls.panel import fit_panel
from lpdjax._calls.stability import stability_selection
from lpdjax._calls.sums import Sums
from lpdjax._fit.comparators import HM, CoCo
from lpdjax._fit.imputation import Calibrated, Censored, Mean
from lpdjax._fit.methods import LPD
from lpdjax._repair.lpd import Shrinkage
from lpdjax._results.associations import Associations
from lpdjax._results.credible_sets import CredibleSets
from lpdjax._results.cv_path import CVPath
from lpdjax._results.evaluation import Evaluation
from lpdjax._results.gaps import Gaps
from lpdjax._results.intervals import Intervals
from lpdjax._results.kernels import Moments, Shrunk
from lpdjax._results.ncl_path import NCLPath
from lpdjax._results.panel import Panel
from lpdjax._results.path import Path
from lpdjax._results.selection import Bolasso, Stability
from lpdjax._solve.concave import MCP, SCAD
from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.families.multinomial import Multinomial
from lpdjax._solve.families.poisson import Poisson
from lpdjax._solve.group import GroupLasso
from lpdjax._solve.lasso import ElasticNet, Lasso, RelaxedLasso
from lpdjax._solve.path import Solution
from lpdjax._solve.status import Status
from lpdjax._storage.archive import load, save

__all__ = [  # noqa: RUF022
    # Fitting and selecting
    "fit_path",
    "cv_path",
    "bolasso",
    "stability_selection",
    "associate",
    "credible_sets",
    "infer",
    "cv_ncl",
    "Sums",
    "describe_gaps",
    # Validating
    "evaluate",
    "nested_cv",
    "fit_panel",
    # Files
    "save",
    "load",
    # Methods
    "LPD",
    "Mean",
    "Calibrated",
    "Censored",
    "CoCo",
    "HM",
    # Families
    "Gaussian",
    "Binomial",
    "Multinomial",
    "Poisson",
    "Cox",
    # Penalties
    "Lasso",
    "ElasticNet",
    "SCAD",
    "MCP",
    "GroupLasso",
    "RelaxedLasso",
    # Kernels
    "ipw_moments",
    "lpd_shrink",
    "lasso_path",
    # Results
    "Path",
    "CVPath",
    "NCLPath",
    "Bolasso",
    "Stability",
    "Associations",
    "CredibleSets",
    "Intervals",
    "Evaluation",
    "Panel",
    "Gaps",
    "Moments",
    "Shrinkage",
    "Shrunk",
    "Solution",
    "Status",
    # Warnings
    "ConvergenceWarning",
    "DataWarning",
    "HeavyShrinkWarning",
]
