"""A model reads regular files in its own folder, and no others."""

import os

import pytest

from ocdsl.language.reading.data.error import DataError
from ocdsl.language.reading.data.paths import confined


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model" / "data").mkdir(parents=True)
    (tmp_path / "model" / "data" / "prices.csv").write_text("1")
    (tmp_path / "outside.csv").write_text("1")
    return tmp_path / "model"


@pytest.mark.parametrize("name", ["data/prices.csv", "data\\prices.csv", "./data/../data/prices.csv"])
def test_a_file_below_the_folder_is_found(folder, name):
    assert confined(folder, name) == (folder / "data" / "prices.csv").resolve()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((name, "absolute") for name in ("/a.csv", "C:\\a.csv", "c:a.csv", "\\a.csv")),
        *((name, "outside") for name in ("../outside.csv", "data\\..\\..\\outside.csv", "../model/data/prices.csv")),
        ("data", "a folder"),
        ("", "not the name"),
        ("a\0", "not the name"),
        ("a" * 5000, "cannot read|no file"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_other_names_are_refused(folder, name, message):
    with pytest.raises(DataError, match=message):
        confined(folder, name)


def test_the_nearest_name_is_suggested(folder):
    with pytest.raises(DataError, match="there is no file") as caught:
        confined(folder, "Data/price.csv")
    assert caught.value.hint == "Did you mean `data/prices.csv`?"


@pytest.mark.skipif(os.name != "posix", reason="needs links and FIFOs")
def test_links_stay_inside_and_files_are_regular(folder):
    for name, target in {"in": "data/prices.csv", "out": "../outside.csv", "up": "..", "loop": "loop"}.items():
        (folder / name).symlink_to(target)
    os.mkfifo(folder / "pipe")
    assert confined(folder, "in").name == "prices.csv"
    for name in "out", "up/outside.csv", "up/missing.csv", "loop/../out":
        with pytest.raises(DataError, match="symbolic link"):
            confined(folder, name)
    for name, message in ("pipe", "not a regular file"), ("loop", "cannot read"):
        with pytest.raises(DataError, match=message):
            confined(folder, name)
