"""The reader of the paper's data, on small files of the same layout."""

import gzip

import numpy as np
import pytest

from benchmarks.paper import procan

PROTEINS = """Project_Identifier\tP37108;SRP14_HUMAN\tP00533;EGFR_HUMAN
SIDM00018;K052\t7.1\t
SIDM00023;TE-12\t6.8\t4.5
SIDM00040;TMK-1\t\t3.9
SIDM00999;UNSCREENED\t1\t1
"""
RESPONSES = """model_id,drug_id,drug_name,dataset,ln_IC50,AUC
SIDM00040,1558,Lapatinib,GDSC2,1,0.7
SIDM00018,1558,Lapatinib,GDSC2,1,0.9
SIDM00018,119,Lapatinib,GDSC1,1,0.8
SIDM00023,1036,PLX-4720,GDSC1,1,0.4
SIDM00023,1036,PLX-4720,GDSC2,1,0.5
SIDM00023,1036,PLX-4720,GDSC2,1,0.7
SIDM00777,1,Elsewhere,GDSC1,1,0.1
"""


def write(folder, proteins=PROTEINS, responses=RESPONSES):
    (folder / procan.PROTEINS).write_text(proteins)
    (folder / procan.RESPONSES).write_bytes(gzip.compress(responses.encode()))
    return folder


def test_the_tables_are_joined_on_the_cell_line(tmp_path):
    assert not procan.available(tmp_path)
    assert procan.available(write(tmp_path))
    proteins, responses = procan.read(tmp_path)
    assert list(proteins.index) == list(responses.index) == ["SIDM00018", "SIDM00023", "SIDM00040"]
    assert list(proteins) == ["P37108;SRP14_HUMAN", "P00533;EGFR_HUMAN"]
    np.testing.assert_array_equal(proteins, [[7.1, np.nan], [6.8, 4.5], [np.nan, 3.9]])
    assert {name: column.dropna().to_dict() for name, column in responses.items()} == {
        "Lapatinib;119;GDSC1": {"SIDM00018": 0.8},
        "Lapatinib;1558;GDSC2": {"SIDM00018": 0.9, "SIDM00040": 0.7},
        "PLX-4720;1036;GDSC1": {"SIDM00023": 0.4},
        "PLX-4720;1036;GDSC2": {"SIDM00023": 0.6},
    }
    assert procan.fullest_screen(responses, "Lapatinib") == "Lapatinib;1558;GDSC2"
    with pytest.raises(ValueError, match="no drug named 'PLX'"):
        procan.fullest_screen(responses, "PLX")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"proteins": PROTEINS.replace("\t", ",")}, "no column 'Project_Identifier'"),
        ({"responses": RESPONSES.replace("AUC", "auc")}, "no column 'AUC'"),
        ({"proteins": PROTEINS.replace("00023", "00018")}, "SIDM00018 more than once"),
        ({"responses": RESPONSES.replace("SIDM", "ACH")}, "No cell line"),
    ],
)
def test_another_layout_is_explained(tmp_path, files, message):
    with pytest.raises(ValueError, match=message):
        procan.read(write(tmp_path, **files))
