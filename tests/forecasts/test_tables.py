"""Long tables, as people store them."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.csv
import pytest

import kernscore as ks
from tests._inputs.calls import CRPS, once, same

pytestmark = pytest.mark.filterwarnings("error")
CSV = """date,station,model,member,obs,fc
2020-01-13,Bern,a,1,2,1
2020-01-13,Bern,a,2,2,3
2020-01-02,Bern,a,1,0,1
2020-01-02,Bern,a,2,0,3.0
2020-01-13,Bern,b,1,2,4
2020-01-20,Sion,,,7,
"""
COLUMNS = {"observed": "obs", "predicted": "fc", "member": "member", "model": "model"}
READERS = {
    "pandas": lambda text: pd.read_csv(io.StringIO(text)),
    "text": lambda text: pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False),
    "categories": lambda text: pd.read_csv(io.StringIO(text), dtype="category"),
    "nullable": lambda text: pd.read_csv(io.StringIO(text), dtype_backend="numpy_nullable"),
    "Arrow types": lambda text: pd.read_csv(io.StringIO(text), dtype_backend="pyarrow"),
    "indexed": lambda text: pd.read_csv(io.StringIO(text), index_col=[0, 1]),
    "polars": lambda text: pl.read_csv(text.encode(), try_parse_dates=True),
    "lazy polars": lambda text: pl.read_csv(text.encode()).lazy(),
    "Arrow": lambda text: pyarrow.csv.read_csv(io.BytesIO(text.encode())),
}
SPELLINGS = {
    "clean": CSV,
    "a row twice": CSV + "2020-01-13,Bern,a,2,2,3\n",
    "empty rows": CSV.replace("3.0\n", "3.0\n,,,,,\n,,,,,\n"),
    "stray spaces": CSV.replace("Bern,a,2", " Bern ,a\xa0,2").replace(",obs,", ", obs ,"),
    "an observation given once": CSV.replace("a,2,0,", "a,2,,"),
    "a day in two spellings": CSV.replace("02,Bern,a,2", "02 00:00:00,Bern,a,2"),
    "day first": re.sub(r"2020-01-(..)", r"\1.01.2020", CSV),
    "an empty column": CSV.replace("\n", ",\n").replace("fc,", "fc,note"),
}


def read(text, **options):
    return ks.from_table(READERS["pandas"](text), **COLUMNS | options)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("reader", READERS)
def test_every_spelling_gives_the_clean_result(reader, spelling):
    obs, forecasts = ks.from_table(READERS[reader](SPELLINGS[spelling]), **COLUMNS)
    assert obs.index.names == ["date", "station"]
    assert obs.index.get_level_values("station").tolist() == ["Bern"] * 2
    assert list(forecasts) == ["a", "b"]
    assert all(forecast.index.equals(obs.index) for forecast in forecasts.values())
    same(obs, [0, 2])
    same(forecasts["a"], [[1, 3], [1, 3]])
    same(forecasts["b"], [[np.nan], [4]])
    result = ks.compare(obs, forecasts, CRPS)
    same([*result.mean[0], result.omitted[0]], [0.5, 2, 1])


def test_one_model_one_member_and_chosen_cases():
    table = READERS["pandas"](CSV)
    before = table.copy()
    obs, forecast = ks.from_table(table[:4], **COLUMNS | {"model": None}, cases="date")
    assert CRPS(obs, forecast).to_dict() == {"2020-01-02": 1.5, "2020-01-13": 0.5}
    assert forecast.columns.tolist() == [1, 2]
    obs, forecast = ks.from_table(table[1:3], observed="obs", predicted="fc", cases=["date"])
    same(CRPS(obs, forecast), [1, 1])
    pd.testing.assert_frame_equal(table, before)


def test_stored_row_numbers_are_no_label_and_float32_stays():
    table = READERS["pandas"](READERS["pandas"](CSV).to_csv()).astype({"obs": "f4"})
    obs, _ = ks.from_table(table, **COLUMNS)
    assert (obs.index.names, obs.dtype) == (["date", "station"], np.float32)


def test_a_time_zone_is_kept():
    table = READERS["polars"](CSV).with_columns(
        pl.col("date").cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")
    )
    obs, _ = ks.from_table(table, **COLUMNS)
    assert obs.index[0][0] == pd.Timestamp("2020-01-02", tz="Asia/Tokyo")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CSV.replace("a,2,0,", "a,2,9,"), {}, r"two observations.*date=2020-01-02, station=Bern"),
        (CSV.replace("b,1,2,", "b,1,9,"), {}, r"two observations.*date=2020-01-13"),
        (CSV + "2020-01-13,Bern,a,2,2,8\n", {}, r"two forecasts.*by 'a'.*2020-01-13.*3.0 and 8.0"),
        (CSV, {"model": None, "cases": "date"}, "model="),
        (CSV.replace("3.0", '"3,0"'), {}, "'fc'.*'3,0' in row 3.*decimal="),
        (CSV + CSV, {}, "'fc' in row 6"),
        (CSV.replace("a,2,0", "a,,0"), {}, "Row 3.*member is missing"),
        (CSV.replace(",", ";"), {}, "observed='obs' is not a column.*separator"),
        (CSV.replace("2020-01-02,Bern,a,2", "02/01/2020,Bern,a,2"), {}, "several ways"),
        (CSV, {"cases": ["date", "member"]}, "twice"),
        (CSV, {"observed": "date"}, "'2020-01-13' in row 0"),
        (CSV.splitlines()[0], {}, "no forecast"),
        ("id,member,model,obs,fc\n7,1,a,2,1\n8,2,a,2,3", {}, r"\['id'\].*cases="),
    ],
)
def test_a_fault_is_named(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (CSV, {"member": None}, "member='member'"),
        (CSV.replace("Bern,a,2,0", "BERN,a,2,0"), {}, "'BERN'"),
        (CSV.replace("Bern,a,2,0", ",a,2,0"), {}, "blank label"),
        (CSV.replace("Bern,a,2,2", "Berne,a,2,2"), {}, "station=Berne) has just those"),
        (
            CSV.replace("2020-01-13", "03/01/2020").replace("2020-01-02", "02/01/2020"),
            {},
            "format=",
        ),
    ],
)
def test_a_doubt_is_named(text, options, cause):
    once(lambda: read(text, **options), cause)


def test_what_is_no_table_is_refused():
    with pytest.raises(TypeError, match="read_csv"):
        ks.from_table("forecasts.csv", **COLUMNS)


def test_samples_that_are_numbered_through_all_cases():
    obs, forecasts = read("day,model,member,obs,fc\n1,a,1,2,1\n1,a,2,2,3\n2,a,3,0,1\n2,a,4,0,3")
    same(CRPS(obs, forecasts["a"]), [0.5, 1.5])


def test_a_column_that_follows_the_model_and_a_column_of_lists():
    once(lambda: read("day,team,model,member,obs,fc\n1,x,a,1,2,1\n1,y,b,1,2,3"), "'team'")
    with pytest.raises(TypeError, match="holds lists"):
        ks.from_table(
            pd.DataFrame({"d": [1], "y": [2], "x": [[1, 3]]}), observed="y", predicted="x"
        )
