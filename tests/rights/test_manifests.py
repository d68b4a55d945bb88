import pytest

from backends.errors import InputRefused
from rights.catalog.manifests import read_manifest


def manifest(text):
    return read_manifest(text.encode(), "works.csv")


def test_a_file_is_found_however_the_manifest_names_it():
    read = manifest("File name;Title;Photographer\nC:\\Photos\\Café.JPG;One;Ann\ndunes;Two;\ngone.jpg;Three;\n")
    paths = ["/home/a/cafe\u0301.jpg", "dunes.png", "other.jpg"]
    one, two, other = map(read.entry_for, paths)
    assert (one.title, one.creator, two.title, other) == ("One", "Ann", "Two", None)
    assert [entry.place for entry in read.unused(paths)] == ["row 4"]


def test_folders_tell_files_of_one_name_apart():
    read = manifest("file,title\n2023/a.jpg,Old\n2024/a.jpg,New\n")
    assert read.entry_for("photos/2024/a.jpg").title == "New"
    with pytest.raises(InputRefused, match="row 2 and row 3 both fit"):
        read.entry_for("photos/a.jpg")


def test_every_wrong_row_is_named():
    with pytest.raises(InputRefused, match=r"(?s)row 4: row 2 says something else.*row 5: it names no file"):
        manifest("file,title\na.jpg,One\na.jpg,One\nA.JPG,Two\n,Three\n")


def test_columns_that_are_not_read_are_named():
    (note,) = manifest("file,title,Model release,,Empty\na.jpg,One,no,x,\n").notes
    assert "not read: 'Model release', one without a heading. It can have: file, title," in note
    assert manifest("File,Photographer\na.jpg,Ann\n").notes == []
