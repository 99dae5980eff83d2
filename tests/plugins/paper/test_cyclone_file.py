import pytest

from dqp_framework import DataError
from dqp_plugins.paper._cyclone_file import read_cyclones

NAMES = "Sid Sid1 Basin Sid2 Year Mo Da Hr WmaxBT PC1 PC2 PC3 PC4 PC5 PC6 Lat Time Age WmaxST"
HEADER = " ".join(f'"{name}"' for name in NAMES.split()) + "\n"
MADE_UP = HEADER + "".join(
    f'"{row}" "storm {row}" {row} "{basin}" "s" {year} 7 1 6 50 1 2 3 4 5 NA 23 0.5 8 {wind}\n'
    for row, basin, year, wind in [(3, "NA", 1981, 37.5), (8, "EP", 1990, 60), (9, "NA", 2006, 99)]
)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "globalTCmax4.txt"
    path.write_text(MADE_UP)
    return path


def test_the_north_atlantic_is_not_taken_for_missing(path):
    storms = read_cyclones(path)
    assert list(storms) == NAMES.split()
    assert storms[["Basin", "Year", "WmaxST"]].to_dict("index") == {
        0: {"Basin": "NA", "Year": 1981, "WmaxST": 37.5},
        1: {"Basin": "NA", "Year": 2006, "WmaxST": 99},
    }
    assert storms["PC6"].isna().all()


def test_other_basins(path):
    assert read_cyclones(path, "EP")["Sid"].tolist() == ["storm 8"]
    assert read_cyclones(path, None)["Year"].tolist() == [1981, 1990, 2006]
    with pytest.raises(DataError, match=r"no basin 'XX'. Choose one of \['EP', 'NA'\]"):
        read_cyclones(path, "XX")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "Cannot read"),
        ("x,y\n1,2\n", "no column Basin, Year, WmaxST"),
        (HEADER, "no storms"),
        (MADE_UP[:-10], "line 4: WmaxST"),
    ],
)
def test_a_wrong_file_is_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(DataError, match=message):
        read_cyclones(path)
