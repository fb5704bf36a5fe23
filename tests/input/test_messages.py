"""A message speaks in the terms of the reader's door, and names their own file."""

import errno
import os
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import lpdjax
from lpdjax._base.doors import phrase, through
from lpdjax._base.warning import each_once, warn
from lpdjax._base.writing import replacing
from lpdjax._solve.status import Status, explained
from lpdjax.sklearn import LogisticLasso, LPDLasso, LPDLassoCV, StabilitySelector
from tests import samples

FOREIGN = {
    "python": r"--\w|alpha|\bjit\b",
    "estimator": r"--\w|lambda|cv_path|fit_path|max_features|\bjit\b|lpd_shrink",
    "command": r"_|=|\bjit\b|\btol\b|alpha",
}


@pytest.mark.parametrize("door", FOREIGN)
def test_no_status_advises_what_the_reader_cannot_do(door):
    with through(door):
        for status in list(Status)[1:]:
            remedy = explained(status).partition("; ")[2]
            assert not re.search(FOREIGN[door], remedy), remedy
    assert phrase("python", estimator="", command="") == "python"


def test_a_status_read_from_an_array_also_speaks_of_jit():
    assert "jit" in Status.INVALID_INPUT.message and "jit" in Status.UNCERTIFIED.message


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (LPDLassoCV(alphas=0), "^alphas must"),
        (LPDLassoCV(alphas=[-1]), "^alphas must"),
        (LPDLassoCV(alpha_min_ratio=2), "^alpha_min_ratio must"),
        (LPDLassoCV(cv=1), "^cv must"),
        (LPDLassoCV(cv=500), "Lower cv"),
        (LPDLassoCV(random_state="a"), "^random_state must"),
        (LPDLasso(method="auto"), "CV estimators"),
        (LPDLasso(penalty="relaxedlasso"), "CV estimators"),
        (StabilitySelector(family="poisson", method="lpd"), "counts or rates"),
    ],
)
def test_an_estimators_errors_name_its_own_parameters(estimator, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator.fit(*samples.gappy())
    assert phrase("python", estimator="", command="") == "python"


def test_an_estimators_warnings_and_hints_do_too():
    X, y = samples.complete()
    with pytest.warns(lpdjax.ConvergenceWarning, match="raise max_iter, tol or alpha"):
        LPDLasso(1e-3, max_iter=1).fit(*samples.gappy())
    with pytest.raises(TypeError, match="use LogisticLasso"):
        LPDLasso().fit(X, np.where(y > 0, "ill", "well"))
    with pytest.raises(ValueError, match=r"^sample_weight must"):
        LogisticLasso().fit(X, y > 0, -np.ones(len(X)))


def test_warnings_of_one_topic_are_said_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for text, topic in (
            ("2 rare", "rare"),
            ("other", None),
            ("3 rare", "rare"),
            ("other", None),
        ):
            warn(text, UserWarning, topic)
    assert each_once(caught) == ["2 rare", "other"]


@pytest.mark.parametrize(
    ("call", "code", "remedy"),
    [("fsync", errno.ENOSPC, "Free some space"), ("replace", errno.EACCES, "you may write in")],
)
def test_a_failed_write_names_the_file_and_keeps_the_old_one(
    tmp_path, monkeypatch, call, code, remedy
):
    file = tmp_path / "model.lpd"
    file.write_bytes(b"old")

    def refuse(*paths):
        raise OSError(code, os.strerror(code), *[str(path) for path in paths[:-1]])

    monkeypatch.setattr(os, call, refuse)
    with pytest.raises(OSError, match=remedy) as raised, replacing(file) as stream:
        stream.write(b"new")
    assert (raised.value.filename, raised.value.errno) == (str(file), code)
    assert ".part" not in str(raised.value)
    assert list(tmp_path.iterdir()) == [file] and file.read_bytes() == b"old"


def test_an_error_about_another_file_is_not_blamed_on_the_write(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"), replacing(tmp_path / "out"):
        (tmp_path / "absent.csv").read_text()


def test_the_command_names_a_row_by_its_sample():
    X = pd.DataFrame(samples.complete()[0][:4], ["S7", "S2", "S9", "S4"])
    with through("command"), pytest.raises(ValueError, match=r"^The response .* in sample S9\."):
        lpdjax.fit_path(X, None, [1, 2, -1, 0], family="poisson")
