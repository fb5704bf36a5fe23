"""The public names: the package's table of contents."""

from lpdjax._fit.comparators import HM, CoCo
from lpdjax._fit.methods import LPD, Calibrated, Mean
from lpdjax._front.bolasso import Bolasso, bolasso
from lpdjax._front.cv import CVPath, cv_path
from lpdjax._front.fit import fit_path
from lpdjax._front.kernels import Moments, Shrunk, ipw_moments, lasso_path, lpd_shrink
from lpdjax._front.ncl import NCLPath, cv_ncl
from lpdjax._front.notices import ConvergenceWarning, DataWarning, HeavyShrinkWarning
from lpdjax._front.path import Path
from lpdjax._front.stability import Stability, stability_selection
from lpdjax._front.storage import load, save
from lpdjax._front.streaming import Sums
from lpdjax._repair.lpd import Shrinkage
from lpdjax._solve.concave import MCP, SCAD
from lpdjax._solve.group import GroupLasso
from lpdjax._solve.lasso import ElasticNet, Lasso, RelaxedLasso
from lpdjax._solve.path import Solution
from lpdjax._solve.status import Status

__all__ = [  # noqa: RUF022
    # Fitting and selecting
    "fit_path",
    "cv_path",
    "bolasso",
    "stability_selection",
    "cv_ncl",
    "Sums",
    # Files
    "save",
    "load",
    # Methods
    "LPD",
    "Mean",
    "Calibrated",
    "CoCo",
    "HM",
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
