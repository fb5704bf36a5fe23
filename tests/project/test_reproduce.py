"""The reproduction's bookkeeping. `make reproduce ARGS=--quick` checks its figures."""

import numpy as np
import pandas as pd
import pytest

import lpdjax
from benchmarks.paper import estimators, fixed_step, numpy_repairs, plan, report, run, timing
from benchmarks.paper.__main__ import main
from tests import reference
from tests.samples import gappy

TINY = plan.Setting(12, 0.25, 0.9, "MCAR")
MEASURES = ["pe", "mse", "pauc", "f1", "tp", "fp"]


def test_the_plan_covers_every_published_row():
    rows, cells = plan.published(), {cell[:2]: cell.repetitions for cell in plan.full()}
    assert len(rows) == 120
    assert {name for _, name in cells} == {*estimators.ESTIMATORS, fixed_step.NAME}
    for setting, name in zip(rows["setting"], rows["estimator"], strict=True):
        assert cells[setting, name] == 100 or (setting.p == 500 and name in ("CoCo", "NCL"))


def test_an_interrupted_run_resumes_to_the_same_figures(tmp_path, monkeypatch):
    cells, compute, asked = [plan.Cell(TINY, "NL", 5)], run._repetitions, []

    def interrupted_once(cell, numbers):
        asked.append(numbers[0])
        if len(asked) == 2:
            raise KeyboardInterrupt
        return compute(cell, numbers)

    # A fit would take long to compile, and any function of the data shows which were used.
    monkeypatch.setattr(run, "_assess", lambda call, beta: {"total": call.y.sum(axis=1)})
    whole = run.run(cells, tmp_path / "whole", batch=2)[TINY, "NL"]
    monkeypatch.setattr(run, "_repetitions", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        run.run(cells, tmp_path / "parts", batch=2)
    pd.testing.assert_frame_equal(run.run(cells, tmp_path / "parts", batch=2)[TINY, "NL"], whole)
    assert asked == [0, 2, 2, 4]
    assert whole["total"].nunique() == 5


def test_the_printed_formulas_for_mu():
    gram = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])  # eigenvalues -0.8, 1.9, 1.9
    assert estimators.printed_frobenius_mu(gram) == pytest.approx(4.86 / 14.58, 1e-5)
    assert estimators.printed_inf_mu(gram) == pytest.approx((2.8 - 0.8) / 2, 1e-5)


def test_the_fixed_steps_projection():
    projected = fixed_step.project(np.array([[3, -2, 0.5]] * 2), np.array([3, 6]))
    np.testing.assert_allclose(projected, [[2, -1, 0], [3, -2, 0.5]])


def test_the_report_measures_distance_in_standard_errors():
    # Means of 1.892 + 0.5 and 3.653, against the published 1.892 (0.601) and 3.653 (1.162).
    runs = pd.DataFrame(dict.fromkeys(MEASURES, (1.0, 2.0))).assign(
        pe=[2.292, 2.492], mse=[3.553, 3.753], converged=[True, False], at_edge=False
    )
    results = {cell[:2]: runs for cell in plan.quick()}
    row = report.compare(results).iloc[0]
    assert row["pe_z"] == pytest.approx(0.5 / np.hypot(0.1, 0.0601))
    assert row["mse_z"] == pytest.approx(0, abs=1e-9)
    assert row.name in report.far_rows(report.compare(results)).index
    assert "| TL | 2 | 2.39 (0.14) / 1.89 [+4.3] |" in report.tables(results)
    assert f"is {2.392 / 3.352:.2f} of the published" in report.summary(results)
    assert "8 chose a point that had not converged" in report.summary(results)


def test_the_timed_rivals_compute_the_same_repairs():
    gram = reference.moments(*gappy(missing=0.5)).gram.astype("f4")
    np.testing.assert_allclose(numpy_repairs.lpd(gram), timing._lpd(gram)[0], atol=1e-5)
    for eigh in (np.linalg.eigh, numpy_repairs.scipy_eigh):
        matrix, steps = numpy_repairs.coco(gram, estimators.COCO_EPS, lpdjax.CoCo().tol, eigh)
        assert steps > 1
        np.testing.assert_allclose(matrix, timing._coco(gram)[0], atol=1e-4)


@pytest.mark.parametrize("arguments", ["--batch 0", "--repetitions 1", "--quick --timing"])
def test_bad_arguments_are_refused(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    assert "error:" in capsys.readouterr().err
