"""What a Parquet file keeps outside its columns' plain values."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl


def test_periods_and_intervals_are_known_in_a_fresh_process(tmp_path):
    columns = {"month": pd.period_range("2020-01", periods=2, freq="M"), "band": pd.interval_range(0, 2)}
    pd.DataFrame(columns).to_parquet(tmp_path / "a.parquet")
    code = "import sys, glate_nb as gl; print(*gl.read(sys.argv[1]).iloc[1])"
    assert (
        subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.parquet"], text=True) == "2020-02 (1, 2]\n"
    )


def test_a_named_range_is_a_column(tmp_path):
    pd.DataFrame({"y": [1, 2, 3]}, pd.RangeIndex(10, 16, 2, name="id")).to_parquet(tmp_path / "a.parquet")
    assert gl.read(tmp_path / "a.parquet", columns=["id"])["id"].tolist() == [10, 12, 14]


def test_a_changed_value_fails_its_checksum(tmp_path):
    path, values = tmp_path / "a.parquet", np.arange(9.0)
    pd.DataFrame({"y": values}).to_parquet(path, write_page_checksum=True, compression=None, use_dictionary=False)
    path.write_bytes(path.read_bytes().replace(values[3:5].tobytes(), values[5:7].tobytes()))
    with pytest.raises(gl.InputError, match="checksum"):
        gl.read(path)
