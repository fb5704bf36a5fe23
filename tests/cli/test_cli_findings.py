"""`lpdjax associate`, the findings of `fit`, many responses, and the tables."""

import json
import os
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lpdjax
from tests.pages import Page

N, P = 40, 60


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    """Raw intensities under a limit, a sample sheet, and a file of drugs."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    sick, logs = np.arange(N) % 2, rng.normal(21, 1.5, P) + rng.normal(size=(N, P))
    logs[:, :2] = 25 + rng.normal(size=(N, 2))
    logs[:, 0] += 3 * sick
    names = pd.Index([f"s{i}" for i in range(N)], name="sample")
    X = pd.DataFrame(
        np.where(logs > 20, logs, np.nan), names, ["=SEPT2", *(f"p{j}" for j in range(1, P))]
    )
    sheet = {
        "state": np.where(sick, "case", "control"),
        "age": rng.integers(30, 80, N),
        "batch": np.arange(N) // 10,
    }
    sheet = pd.DataFrame(sheet, names).assign(site=np.where(sick, "here", "there"))
    drugs = {"strong": 3 * logs[:, 1] + rng.normal(size=N), "inert": rng.normal(size=N)}
    drugs = pd.DataFrame(drugs, names).mask(rng.random((N, 2)) < 0.1)
    (2**X).to_csv("table.csv")
    sheet.to_csv("sheet.csv")
    drugs[::-1].to_csv("drugs.csv")
    return X, sheet, drugs


@pytest.fixture
def command(run):
    def command(line, code=0):
        status, out, err = run(*shlex.split(line))
        assert status == code, err
        return out + err

    return command


STUDY = "table.csv --samples sheet.csv --response state --log"


def test_associate_gives_the_calls_table_and_a_page(command, study):
    X, sheet, _ = study
    out = command(f"associate {STUDY} --keep age --positive case --tables out --report page.html")
    assert "log2 fold change, case against control; adjusted for age" in out
    family = lpdjax.Binomial(positive="case")
    wanted = lpdjax.associate(
        sheet[["age"]].join(X), None, sheet.state, family=family, always=["age"]
    )
    table = pd.read_csv("out/associations.csv", index_col=0)
    assert sorted(os.listdir("out")) == ["associations.csv", "matrix.csv"]
    assert table.index[1] == "'=SEPT2" and table.effect.iloc[1] > 2
    np.testing.assert_allclose(table.p_value, wanted.p_value, rtol=1e-4)
    np.testing.assert_allclose(pd.read_csv("out/matrix.csv", index_col=0).iloc[:, 1:], X)
    page = Page("page.html")
    assert "associated with state at a false discovery rate of 5%, led by =SEPT2" in page.text
    assert page.table("Column").index[0] == "=SEPT2" and page.markup.count("<img") >= 5


def test_three_against_three_needs_no_folds(command, study):
    study[1][:6].to_csv("sheet.csv")
    found = json.JSONDecoder().raw_decode(command(f"associate {STUDY} --reference control --json"))[
        0
    ]
    assert found["n_rows"] == 6 and found["classes"] == ["control", "case"]
    assert found["associations"]["effect"]["=SEPT2"] > 1
    assert found["associations"]["n_tested"] == sum(
        p is not None for p in found["associations"]["p_value"].values()
    )


def test_fit_leads_with_the_findings_and_writes_one_workbook(command, undrawn):
    flags = (
        "--positive case --repeats 1 --intervals --tables all.xlsx --report page.html --save m.lpd"
    )
    out = command(f"fit {STUDY} {flags}")
    lines = [line for line in out.splitlines() if not line.startswith("lpdjax:")]
    assert len(lines) <= 50 and "associated" in lines[2]
    assert (
        out.index("credible set") < out.index("Held-out") and "of 'case' against 'control'" in out
    )
    assert lpdjax.load("m.lpd").classes.tolist() == ["control", "case"]
    book = openpyxl.load_workbook("all.xlsx")
    assert book.sheetnames == [
        "associations",
        "credible_sets",
        "coefficients",
        "intervals",
        "matrix",
    ]
    for cell in (book["associations"]["A2"], book["credible_sets"]["A2"], book["matrix"]["B1"]):
        assert (cell.value, cell.data_type) == ("=SEPT2", "s")
    text = Page("page.html").text
    assert text.index("What was found") < text.index("Held-out performance")
    command(f"associate {STUDY} --tables all.xlsx")


def test_nothing_of_the_users_is_replaced(command, study):
    study[1].to_excel("mine.xlsx")
    assert "is not a workbook of lpdjax" in command(f"associate {STUDY} --tables mine.xlsx", 1)
    os.rename("table.csv", "matrix.csv")
    line = f"associate {STUDY.replace('table', 'matrix')} --tables ."
    assert "would replace the table" in command(line, 1)


def test_many_responses_come_from_a_file_or_from_flags(command, study):
    X, _, drugs = study
    out = command(
        "fit table.csv --responses drugs.csv --log --method calibrated "
        "--tables out --report page.html"
    )
    assert "1 of 2 responses have an associated column" in out
    sets, tests, coef = (
        pd.read_csv(f"out/{name}.csv") for name in ("credible_sets", "associations", "coefficients")
    )
    assert sets[["response", "column"]].to_numpy().tolist() == [["strong", "p1"]]
    np.testing.assert_allclose(
        tests.q_value, np.ravel(lpdjax.associate(X, None, drugs).q_value), rtol=1e-3
    )
    assert coef.set_index(["response", "column"]).coef["strong", "p1"] > 2
    assert 'type="search"' in Page("page.html").markup and "strong p1" in Page("page.html").text

    X.join(drugs).to_csv("both.csv")
    line = "fit both.csv --response inert --response strong --method calibrated --json"
    found = json.JSONDecoder().raw_decode(command(line))[0]["responses"]
    assert found["strong"]["credible_sets"]["sets"] == [["p1"]]
    assert list(found["inert"]["coef"]) == list(X)
    line = "associate table.csv --samples sheet.csv --responses drugs.csv --keep age --log"
    assert "2 responses: 40 rows, 61 columns" in command(line)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"associate {STUDY} --positive ill", "--positive is 'ill', but 'state' has case, control"),
        (f"associate {STUDY} --positive case --reference case", "name the same class"),
        ("associate table.csv --responses drugs.csv --positive 1", "--positive is for classes"),
        (f"associate {STUDY} --response age", "'state' and 'age' are of different kinds"),
        ("fit table.csv --responses drugs.csv --panel", "--panel is for one response"),
    ],
)
def test_flags_that_do_not_fit_are_refused(command, line, said):
    assert said in command(line, 1)


def test_a_confounded_batch_and_competing_clinical_columns_draw_a_note(command, study):
    assert "confounded" not in command(f"associate {STUDY}")
    assert "'site' is confounded with 'state', and determines it" in command(
        f"associate {STUDY} --batch site"
    )
    study[0].join(study[1][["state", "age"]]).to_csv("both.csv")
    assert "competing as markers: age." in command("associate both.csv --response state")
    assert "competing" not in command("associate both.csv --response state --keep age")


def test_plots_can_be_vectors(command):
    command(f"associate {STUDY} --plots plots --plot-format svg")
    names = ("components", "gaps", "heatmap", "samples", "volcano")
    assert sorted(os.listdir("plots")) == [f"{name}.svg" for name in names]
