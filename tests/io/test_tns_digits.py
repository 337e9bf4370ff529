"""The loop for plain digits reads what the general parsers read, or declines."""

import pytest
from numpy.testing import assert_array_equal

from sktbm.io import _tns_parsers, read_tns


@pytest.mark.parametrize(
    "row",
    [
        *["3 4 5\n", "3 4 5\r\n", "3 4 5", "3 4 007\n", "3  4 5\n", "\n", "3 4 5\r6\n"],
        *["3 4\n", "3 4 5 6\n", "3 4 -5\n", "3 4 .5\n", "3\r 4 5\n", "3 4 x\n"],
        *(f"3 4 {'9' * n_digits}\n" for n_digits in (18, 19, 20)),
    ],
)
def test_same_result_with_and_without_the_loop(row, tmp_path, monkeypatch):
    path = tmp_path / "X.tns"
    path.write_bytes(f"1 2 3\n2 1 4\n{row}".encode())

    def outcome():
        try:
            return read_tns(path).todense()
        except ValueError as error:
            return str(error)

    expected = outcome()
    monkeypatch.setattr(_tns_parsers, "_COMPILE_BYTES", 0)
    assert_array_equal(outcome(), expected, strict=True)
