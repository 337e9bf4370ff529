import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sktbm.io import from_frame


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_rows_are_counted_under_sorted_names(make):
    X, names = from_frame(make({"u": ["b", "a", "b"], "i": [7, 9, 7]}), ["u", "i"])
    assert_array_equal(X.todense(), [[0, 1], [2, 0]])
    assert list(names["u"]) == ["a", "b"]


def test_missing_keys_are_refused():
    with pytest.raises(ValueError, match=r"'u'.* 1 row"):
        from_frame(pd.DataFrame({"u": ["a", None], "i": [1, 2]}), ["u", "i"])
