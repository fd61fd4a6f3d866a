import gzip

import numpy as np
import pytest

import bayeskrig as bk
from bayeskrig.io.tables.observations import read_survey
from bayeskrig.io.tables.reader import as_table

CLEAN = "time,site,x,y,value\n2024-01-02,Brunnen ä,1.5,2,0.25\n2024-01-03,NA,3,-4.5,1e-3\n"


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_survey(as_table(path, ""))


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Survey of 2024, north field\n\n" + CLEAN + ",,,,\n\n",
        CLEAN.replace(",", " , ").replace("time", "TIME").replace("value", "Value"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("-02,", "-02T01:00+01:00,").replace("-03,", "-03T00:00Z,"),
    ],
    ids=range(14),
)
def test_ordinary_forms_read_alike(tmp_path, content):
    survey = read(tmp_path, content)
    assert survey.readings.values.tolist() == [0.25, 0.001]
    assert survey.readings.sites.points.tolist() == [[1.5, 2], [3, -4.5]]
    assert survey.names.tolist() == ["Brunnen ä", "NA"]
    np.testing.assert_array_equal(survey.times, np.array(["2024-01-02", "2024-01-03"], "M8[us]"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.25", "high"), "row 2, column 'value': 'high'"),
        (CLEAN.replace("1e-3", "inf"), "row 3, column 'value'"),
        (CLEAN.replace("0.25", "0,25"), "row 2: 6 cells"),
        (CLEAN.replace(",1.5,", ",,"), "row 2, column 'x'.*missing"),
        (CLEAN.replace("2024-01-03", "2024-13-03"), "row 3, column 'time'"),
        (CLEAN.replace("2024-01-03", "2024-01-03T00:00Z"), "row 2.*no time zone"),
        (CLEAN.replace("value", "valu"), "no column 'value'. Did you mean 'valu'"),
        (CLEAN.replace("site", "X"), "two columns named 'X'"),
        ("time,x,y,value\n", "no rows"),
        ("", "no rows"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
    ids=range(11),
)
def test_bad_tables_name_the_place(tmp_path, content, message):
    with pytest.raises(bk.InputError, match=message):
        read(tmp_path, content)


def test_missing_values_are_dropped_and_counted(tmp_path):
    with pytest.warns(bk.BayeskrigWarning, match=r"dropped 1 row \(2\)"):
        survey = read(tmp_path, CLEAN.replace("0.25", "NaN"))
    assert (len(survey.readings), len(survey.all_times)) == (1, 2)
