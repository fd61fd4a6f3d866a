"""Files of every kind give the six wells."""

import datetime
import gzip
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from wells import WELLS, as_frame, survey_of, twice

import bayeskrig as bk
from bayeskrig.io import memory
from bayeskrig.io.sheets import delimited
from bayeskrig.io.sheets.sheet import Request

CSV = WELLS.to_csv(index=False, lineterminator="\n")
BODY = CSV.partition("\n")[2]
NUMBERS = WELLS[["x", "y", "value"]].to_string(index=False, header=False) + "\n"
TEXTS = {
    "comments with commas": f"# a survey, in May\n{CSV}# checked, by the lab\n",
    "a comment as wide as the table": f"{CSV}# one, two, three, four\n",
    "many comments": "# site, well, date\n" * 90 + CSV,
    "spaces": "x y value\n" + NUMBERS,
    "spaces behind a mark": "# x y value\n" + NUMBERS,
    "spaces and decimal commas": "x y value\n" + NUMBERS.replace(".", ","),
    "spaces and quotes": WELLS.assign(site=WELLS.site + " 1").to_csv(sep=" ", index=False),
    "Geo-EAS": "A survey, simulated\n3\nEasting    feet  F7.1\nNorthing   feet\nvalue\n" + NUMBERS,
    "GSLIB": "A survey\n3 1 1 1\nXlocation\nYlocation\nvalue\n" + NUMBERS,
    "units": "site,x,y,value\n,m,m,mg/l\n" + BODY,
    "a logger's two rows": "site,x,y,value\nname,[m],[m],[mg/l]\n,Smp,Smp,Avg\n" + BODY,
    "a header of two rows": "site,x,y,value\n,(m),(m),(mg/l)\n" + BODY,
    "names of their own": "Bore,UTM_X,UTM_Y,Nitrate concentration\n" + BODY,
}


def is_the_wells(survey):
    np.testing.assert_array_equal(as_frame(survey)[["x", "y", "value"]], WELLS[["x", "y", "value"]])
    return True


@pytest.mark.parametrize("form", TEXTS)
def test_text(tmp_path, form):
    (tmp_path / "t.txt").write_text(TEXTS[form])
    survey = survey_of(tmp_path / "t.txt")
    assert is_the_wells(survey)
    assert survey.unit == ("mg/l" if "mg/l" in TEXTS[form] else "")


def test_a_first_row_of_words_and_a_well_with_a_number_sign_are_data(tmp_path):
    (tmp_path / "t.csv").write_text("site,value,limit\nAsh,ND,\n#2,13,1\n")
    with pytest.raises(bk.InputError, match=r"row 2.*non-detect with no limit"):
        survey_of(tmp_path / "t.csv", sites=WELLS.drop(columns="value").replace("Beech", "#2"))
    (tmp_path / "t.csv").write_text(CSV + "#7,10,20\n")
    with pytest.raises(bk.InputError, match="row 8: 3 cells"):
        survey_of(tmp_path / "t.csv")


def test_a_cell_that_says_well_does_not_make_its_row_the_header(tmp_path):
    table = WELLS.set_axis(["Ident", "E", "N", "Depth"], axis=1).assign(Kind=["Spring", "Well"] * 3)
    table.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(bk.InputError, match="It has: Ident, E, N, Depth, Kind"):
        survey_of(tmp_path / "t.csv")


def test_zip_and_parquet(tmp_path):
    WELLS.to_parquet(tmp_path / "t.parquet")
    assert is_the_wells(survey_of(tmp_path / "t.parquet"))
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("../export/results.csv", CSV)
        archive.writestr("readme.txt", "About these results")
        archive.writestr("__MACOSX/._results.csv", "")
    assert is_the_wells(survey_of(tmp_path / "t.zip"))
    with zipfile.ZipFile(tmp_path / "t.zip", "a") as archive:
        archive.writestr("values.csv", WELLS[["site", "value"]].to_csv(index=False))
        archive.writestr("wells.csv", WELLS[["site", "x", "y"]].to_csv(index=False))
    with pytest.raises(bk.InputError, match=r"'values.csv', 'wells.csv'. Choose one"):
        survey_of(tmp_path / "t.zip")
    joined = survey_of(tmp_path / "t.zip", sheet="values.csv", sites=tmp_path / "t.zip:wells.csv")
    assert is_the_wells(joined)


def workbook(path, rows, formats=(), merged=(), epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cell, number_format in dict(formats).items():
        book.active[cell].number_format = number_format
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


ROWS = [list(WELLS), *WELLS.to_numpy().tolist()]


@pytest.mark.parametrize(
    ("number_format", "value", "below"),
    [
        ('"<"0', 11, True),
        (r"\<0.00", 11, True),
        ('"< "General', 11, True),
        ('0.0" U"', 11, True),
        ('"ND"', 11, True),
        ('[<12]"<12";0', 12, True),
        ('[<5]"<5";0', 11, False),
        ("[Red][<50]0.0;0", 11, False),
        ('0;"<"0', 11, False),
        ("#,##0_);(#,##0)", 11, False),
    ],
)
def test_a_number_format_may_mark_a_non_detect(tmp_path, number_format, value, below):
    found = as_frame(survey_of(workbook(tmp_path / "t.xlsx", ROWS, {"D2": number_format})))
    assert (found.value[0], found.below.tolist()) == (value, [below] + [False] * 5)


def test_units_in_number_formats_are_converted(tmp_path):
    formats = {f"D{row}": '0" mg/l"' if row == 2 else '0" ug/l"' for row in range(2, 8)}
    with pytest.warns(bk.BayeskrigWarning, match="converted 1 rows"):
        survey = survey_of(workbook(tmp_path / "t.xlsx", ROWS, formats), units="ug/l")
    assert as_frame(survey).value.tolist() == [11000, 13, 15, 17, 14, 20]


def test_merged_cells_and_dates_from_1904(tmp_path):
    day = datetime.datetime(2024, 5, 14)
    rows = [["Date", "Well", "Place", None, "Result"], [None, None, "Easting", "Northing", "mg/l"]]
    rows += [
        [None if k else (day - CALENDAR_MAC_1904).days, *row] for k, row in enumerate(ROWS[1:])
    ]
    merged = ["A1:A2", "B1:B2", "C1:D1", "A3:A8"]
    survey = survey_of(workbook(tmp_path / "t.xlsx", rows, (), merged, CALENDAR_MAC_1904))
    assert is_the_wells(survey)
    assert (survey.unit, list(survey.all_times)) == ("mg/l", [np.datetime64(day)])


@pytest.mark.parametrize(
    ("word", "options"), [("No data", {}), ("NS", {}), ("dry", {"missing": ["Dry"]})]
)
def test_words_for_no_data(word, options):
    with pytest.warns(bk.BayeskrigWarning, match=r"dropped 2 rows \(0, 1\)"):
        survey = survey_of(WELLS.assign(value=[word, -9999, 15, 17, 14, 20]), **options)
    assert len(survey.times) == 4


def test_the_flag_takes_words_and_negative_numbers(tmp_path, command):
    WELLS.assign(value=["dry", -1, 15, 17, 14, 20]).to_csv(tmp_path / "t.csv", index=False)
    assert "4 readings" in command("check", tmp_path / "t.csv", "--missing", "dry", "--missing", -1)


CELLS = st.sampled_from(["1", "2.5", "", " a ", '"b,c"', '"d\ne"', "#", "ä", "x", ' "f"', "3,4"])


@given(
    rows=st.lists(st.lists(CELLS, min_size=3, max_size=3), max_size=4),
    end=st.sampled_from(["", "\n", "\n\n"]),
)
def test_long_files_are_read_as_short_ones_are(rows, end):
    text = "title\nx,y,value\nm,m,mg/l\n" + "1,2,3\n" * 40 + "\n".join(map(",".join, rows)) + end

    def read(head):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(delimited, "_HEAD", head)
            try:
                sheet = delimited.read_delimited(text, "t", Request({}, "value"))
            except bk.InputError as error:
                return str(error)
        return sheet.frame.to_numpy().tolist(), sheet.rows.tolist(), sheet.stated.units

    assert read(200) == read(10_000)


def test_too_many_rows_are_refused_unless_a_filter_leaves_few(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "MOST_ROWS", 10)
    table = twice(WELLS, kind="ab")
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(table.to_csv(index=False).encode()))
    table.to_parquet(tmp_path / "t.parquet")
    for source in (table, tmp_path / "t.csv.gz", tmp_path / "t.parquet"):
        with pytest.raises(bk.InputError, match="12 rows, and the limit is 10"):
            survey_of(source)
        assert is_the_wells(survey_of(source, filter={"kind": "a"}))


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit")
@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [(10_000_000, "", "the limit is 5,000,000"), (0, "--ahead 1000000000", "Use a coarser grid")],
)
def test_a_limit_holds_under_a_cap_on_memory(tmp_path, rows, flags, message):
    text = twice(WELLS, time=[1, 2]).to_csv(index=False) + "Ash,1,2,3,4\n" * rows
    (tmp_path / "t.gz").write_bytes(gzip.compress(text.encode(), 1))
    line = f'ulimit -v 4000000; "$0" -m bayeskrig map t.gz {flags}'
    done = subprocess.run(
        ["sh", "-c", line, sys.executable], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_sensors_with_their_own_clocks_are_told_of_rounds(tmp_path, command):
    def stamped(rounds):
        table = pd.concat([WELLS] * rounds, ignore_index=True)
        seconds = 3600 * (table.index // 6) + 7 * (table.index % 6)
        table["time"] = pd.Timestamp("2024-05-14") + pd.to_timedelta(seconds, "s")
        table.to_csv(tmp_path / "t.csv", index=False)
        return tmp_path / "t.csv"

    assert "--round 0.021, or use --method spacetime" in command("check", stamped(2))
    said = command("check", stamped(2), "--round", 0.021)
    assert "2 times" in said
    assert "warning" not in said
    assert "limit for such maps is 2,000" in command("map", stamped(400), status=2)


def test_a_long_file_gives_the_readings_that_its_frame_does(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((6000, 3)), columns=["x", "y", "value"])
    table["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(table.index % 7, "D")
    table.to_csv(tmp_path / "t.csv", index=False)
    assert (tmp_path / "t.csv").stat().st_size > delimited._HEAD
    pd.testing.assert_frame_equal(
        as_frame(survey_of(tmp_path / "t.csv")), as_frame(survey_of(table))
    )
