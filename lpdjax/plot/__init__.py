"""Pictures of results, on matplotlib. Each draws on `ax`, or on a new figure, and returns it."""

from lpdjax._base.extras import require

require("matplotlib", "plot", "Plotting")

from lpdjax.plot._abundance import abundance  # noqa: E402
from lpdjax.plot._evaluation import calibration, net_benefit, risks, roc  # noqa: E402
from lpdjax.plot._findings import credible_sets, heatmap, volcano  # noqa: E402
from lpdjax.plot._frequencies import frequencies  # noqa: E402
from lpdjax.plot._gaps import gaps  # noqa: E402
from lpdjax.plot._intervals import intervals  # noqa: E402
from lpdjax.plot._paths import cv, path  # noqa: E402
from lpdjax.plot._samples import components, samples  # noqa: E402

__all__ = [
    "abundance",
    "calibration",
    "components",
    "credible_sets",
    "cv",
    "frequencies",
    "gaps",
    "heatmap",
    "intervals",
    "net_benefit",
    "path",
    "risks",
    "roc",
    "samples",
    "volcano",
]
