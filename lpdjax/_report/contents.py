"""What a page has to tell."""

import dataclasses
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpdjax._base.provenance import design_columns, log2_columns
from lpdjax._base.wording import labels
from lpdjax._measures.jackknife import Estimate
from lpdjax._report.cohort import Cohort, class_labels
from lpdjax._results.associations import Associations
from lpdjax._results.credible_sets import CredibleSets
from lpdjax._results.cv_path import CVPath
from lpdjax._results.evaluation import Evaluation
from lpdjax._results.intervals import Intervals
from lpdjax._results.panel import Panel
from lpdjax._results.selection import Bolasso, Stability

if TYPE_CHECKING:
    from lpdjax._files.recipe import Recipe

KINDS = ("validation", "nested", "cross-validated")  # the most honest first


class Evidence(NamedTuple):
    evaluation: Evaluation
    of_panel: bool = False
    baseline: str = "the baseline"  # what its gains are over

    @property
    def gains(self) -> dict[str, Estimate]:
        """None if the model is its own baseline, as a panel with no marker is."""
        gains = self.evaluation.gains
        return gains if any(map(any, gains.values())) else {}


def alone(covariates: Sequence[Hashable]) -> str:
    """A baseline's name."""
    names = [name if isinstance(name, str) else f"column {name}" for name in covariates]
    return f"{' and '.join(names) if len(names) < 3 else 'the covariates'} alone"


class Coefficients(NamedTuple):
    """One model, on all of the page's columns."""

    coef: np.ndarray  # a row for each class of a multinomial fit, and otherwise one row
    intercept: np.ndarray


@dataclasses.dataclass(frozen=True)
class Contents:
    """Each part may be absent, but for one of the first five."""

    model: Any = None  # a CVPath or a Path
    selection: Stability | Bolasso | None = None
    intervals: Intervals | None = None
    associations: Associations | None = None
    credible_sets: CredibleSets | None = None
    panel: Panel | None = None
    evidence: Sequence[Evidence] = ()
    cohort: Cohort | None = None
    test: Cohort | None = None  # the validation rows
    response: str | None = None  # its name; None if y was not given, and empty if it has none
    title: str | None = None
    notes: Sequence[str] = ()
    penalty: str | None = None
    kept: Sequence[str] = ()  # unpenalised columns
    is_weighted: bool = False
    groups: str | None = None  # what was resampled whole
    batch: str | None = None  # what the cohorts' batches are called
    held_out: str | None = None  # which rows the validation rows are
    recipe: str | None = None  # how the table was read
    command: str | None = None
    seed: str | None = None

    @property
    def cv(self) -> Any:
        return self.model if isinstance(self.model, CVPath) else None

    @property
    def path(self) -> Any:
        return self.model if self.cv is None else self.cv.path

    @property
    def finding(self) -> Any:
        return self.credible_sets if self.associations is None else self.associations

    @property
    def of_response(self) -> Any:
        """A result that knows the response's family and classes, if there is one."""
        return self.finding if self.model is None else self.path

    @property
    def is_screen(self) -> bool:
        return self.finding is not None and bool(self.finding._batch)

    @property
    def has_markers(self) -> bool:
        return any(part is not None for part in (self.model, self.selection, self.intervals))

    @property
    def final(self) -> Any:
        """The model to use: the panel's, if there is a panel. An empty one has none."""
        return self.model if self.panel is None else self.panel.model

    @property
    def family(self) -> str:
        return str(self.of_response.family.name)

    @property
    def has_offset(self) -> bool:
        return self.path._outcome.has_offset

    @property
    def has_strata(self) -> bool:
        return self.path._outcome.strata is not None

    @cached_property
    def classes(self) -> list[Any]:
        return [] if self.of_response is None else class_labels(self.of_response)

    def class_name(self, label: Any) -> str:
        """A bare 1 says nothing."""
        if isinstance(label, str):
            return label
        return f"{self.response or 'class'} = {str(label).removesuffix('.0')}"

    @property
    def position(self) -> int:
        """Of the lambda that is reported: the chosen one, or else the last that converged."""
        if self.cv is not None:
            return int(self.cv.index_min)
        return int(max(np.flatnonzero(self.path.converged), default=0))

    @cached_property
    def fitted(self) -> Coefficients:
        coef, intercept = (
            np.asarray(own, float)[self.position] for own in (self.path.coef, self.path.intercept)
        )
        return Coefficients(np.atleast_2d(coef), np.atleast_1d(intercept))

    @cached_property
    def refitted(self) -> Coefficients:
        """Those of `final`."""
        if self.panel is None:
            return self.fitted
        coef, intercept = (np.zeros_like(own) for own in self.fitted)
        if (model := self.panel.model) is not None:
            coef[:, self.places(self.panel.columns)] = model.coef
            intercept[:] = model.intercept
        return Coefficients(coef, intercept)

    def places(self, columns: Sequence[Hashable]) -> list[int]:
        """Where the page has these columns."""
        places = {name: place for place, name in enumerate(self.names)}
        return [places[str(name)] for name in columns]

    @cached_property
    def names(self) -> list[str]:
        if self.model is not None:
            return labels(self.path.names, range(self.fitted.coef.shape[1]))
        if self.selection is not None:
            return labels(self.selection.names, range(len(self.selection.frequency)))
        if self.finding is not None:
            return labels(self.finding.names, range(self.finding.n_seen.shape[-1]))
        assert self.intervals is not None
        return interval_names(self.intervals)

    @cached_property
    def is_kept(self) -> np.ndarray:
        return np.isin(self.names, list(self.kept))

    @cached_property
    def is_covariate(self) -> np.ndarray:
        """The kept columns, and the others that describe a sample and measure nothing in it."""
        return self.is_kept | np.array(design_columns(self.recipe, self.names), bool)

    @cached_property
    def preparation(self) -> "Recipe | None":
        if self.recipe is None:
            return None
        from lpdjax._files.recipe import Recipe  # it needs an extra that a report may lack

        return Recipe.from_text(self.recipe)

    @property
    def is_normalised(self) -> bool:
        return self.preparation is not None and self.preparation.normalize_by is not None

    @cached_property
    def is_log2(self) -> np.ndarray:
        return np.array(log2_columns(self.recipe, self.names), bool)

    @cached_property
    def is_indicator(self) -> np.ndarray:
        if self.cohort is None:
            return np.zeros(len(self.names), bool)
        X = self.cohort.X
        return ((X == 0) | (X == 1) | np.isnan(X)).all(axis=0) & ~self.is_log2

    @cached_property
    def is_stable(self) -> np.ndarray:
        """An unpenalised column is in every resample's model, which says nothing of it."""
        if self.selection is None:
            return np.zeros(len(self.names), bool)
        return np.asarray(self.selection.selected) & ~self.is_kept

    @cached_property
    def spreads(self) -> np.ndarray | None:
        """Each column's standard deviation, over the rows that were fitted."""
        if self.cohort is None:
            return None
        return np.ma.filled(np.ma.masked_invalid(self.cohort.X).std(axis=0, ddof=1), 0)

    @property
    def cohorts(self) -> dict[str, Cohort]:
        if self.cohort is None:
            return {}
        if self.test is None:
            return {"All rows": self.cohort}
        return {"Training": self.cohort, "Validation": self.test}

    @cached_property
    def batches(self) -> list[str]:
        found = [own.batch for own in self.cohorts.values() if own.batch is not None]
        levels = np.unique(np.concatenate(found)).tolist() if found else []
        return sorted(levels, key=lambda level: len(level) * level.isdecimal())  # 2 before 10

    @cached_property
    def ranked_evidence(self) -> list[Evidence]:
        """That of the model to use first, and then the most honest first."""
        return sorted(
            (each for each in self.evidence if each.evaluation.measures),
            key=lambda each: (not each.of_panel, KINDS.index(each.evaluation.kind)),
        )


def interval_names(intervals: Intervals) -> list[str]:
    return labels(intervals.names, range(np.shape(intervals.coef)[-1]))
