"""What the reader's tests share."""

import warnings

import pandas as pd

import lpdjax
from tests.exports import EXPECTED


def noted(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = lpdjax.read_table(*arguments, **options)
    return table, "\n".join(str(warning.message) for warning in caught)


def same(found, expected=EXPECTED):
    pd.testing.assert_frame_equal(found, expected, check_index_type=False, check_column_type=False)


def features(table):
    return table.drop(columns=table.attrs["annotations"])
