"""Encodings, separators, headers, titles, totals and row numbers."""

import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, headers, recording

RETURNS = (Column("establishment_id", "code", True), Column("date", "date", True), Column("arrivals", "number"))


def topics(table):
    return [note.topic for note in table.notes]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "latin-1"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    table = read(f"name,x{end}Côte d'Ivoire,1{end}{end}Añana,2".encode(encoding))
    assert table.frame.name.to_dict() == {2: "Côte d'Ivoire", 4: "Añana"}
    assert ("encoding assumed" in topics(table)) == (encoding in ("cp1252", "latin-1"))


def test_another_script_needs_its_encoding(read):
    content = "name,x\nМосква,1\n".encode("cp1251")
    with pytest.raises(InputError, match=r"row 2: .*`encoding`"):
        read(content)
    assert read(content, encoding="cp1251").frame.name[2] == "Москва"
    assert read("name,x\nМосква,1\n", encoding="cp1251").frame.name[2] == "Москва"


def test_joined_files_of_two_encodings(read):
    table = read("name,x\nAñana,1\n".encode() + "name,x\nAñana,2\n".encode("latin-1"))
    assert table.frame.name.tolist() == ["Añana", "Añana"]
    assert "repeated header passed over" in topics(table)


@pytest.mark.parametrize(
    "content",
    [
        "a;b\n1,5;2,5\n",
        "a\tb\n1,5\t2,5\n",
        "a|b\n1.5|2.5\n",
        "sep=;\na;b\n1,5;2,5\n",
        'a, b\n"1,5", "2,5"\n',
        "a,b,\n1.5,2.5,\n,,\n,,\n\x1a",
        "Hotels, by month\nMade on 1 March, 2016\n\na;b\n1,5;2,5\n",
        "Hotels; by month\na,b\n1.5,2.5\n",
        "# Made in: Bilbao, Spain\na,b\n1.5,2.5\n",
        "Source:,INE\na,b\n1.5,2.5\n",
        "a,b\n(kg),%\n1.5,2.5\n",
        "a,b\n,-\n1.5,2.5\n",
        "a,b\n1.5,2.5\n\nSource: our own survey\n",
        ",,\n,a,b\n,1.5,2.5\n",
    ],
)
def test_the_same_table_however_it_is_framed(read, content):
    assert read(content).strict().to_dict("list") == {"a": [1.5], "b": [2.5]}


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    table = read('March\n\nid,note,x\na,"two\nlines",1\n\nb,,oops\n', Column("x", "number"))
    assert table.frame.index.tolist() == [4, 6]
    assert table.problems.row.tolist() == [6]
    assert topics(table) == ["title passed over", "empty rows passed over"]


def test_a_row_of_group_names_gives_way_but_an_unnamed_column_does_not(read):
    assert list(read("Who,,What,What\nid,sex,x,y\na,f,1,2\n").frame) == ["id", "sex", "x", "y"]
    assert len(read("id,s1,s2,\na,on,on,\nb,on,off,checked\nc,off,off,\n").frame) == 3
    assert list(read('"","id","s"\n"r1","a","on"\n"r2","b","off"\n').frame) == ["column_1", "id", "s"]


def test_a_file_without_a_header_is_refused_but_years_may_be_one(read):
    with pytest.raises(InputError, match="no header"):
        read("1.5,3\n2.5,4\n")
    assert list(read("2001,2002,2003\n1,2,3\n").frame) == ["2001", "2002", "2003"]


def test_headers_match_whatever_their_case_spaces_and_accents(read):
    table = read(" Establishment ID ,DÁTE,Entradas,x\n007,2016-03-01,3,\n", *RETURNS, rename={"entradas": "arrivals"})
    assert list(table.frame) == ["establishment_id", "date", "arrivals", "x"]
    assert table.frame.establishment_id[2] == "007"


def test_a_near_miss_gets_a_suggestion(read):
    with pytest.raises(InputError, match=r"Did you mean 'establishmnt'\?.*--rename"):
        read("establishmnt,date\na,2016-03-01\n", *RETURNS)
    assert topics(read("establishment_id,date,arivals\na,2016-03-01,1\n", *RETURNS)) == ["column nearly matched"]


def test_a_name_goes_before_its_alias_and_two_of_one_name_are_refused(read):
    assert read("m49,Area Code\n1,2\n", Column("area_code", "code", aliases=("m49",))).frame.area_code[2] == "2"
    for columns in ([], [Column("x", "number")]):
        with pytest.raises(InputError, match="2 columns would be read as 'x'"):
            read("x,x\n1,2\n", *columns)


@pytest.mark.parametrize(
    ("last", "kept"),
    [
        ("Total,3,30.5", False),
        ("TOTAL GENERAL,3,30.5", False),
        ("Total,,", False),
        (",3,30.5", False),
        ("Total,7,8", True),
        ("World,3,30.5", True),
        ("Total Energies,7,8", True),
        ("Total Energies,,", True),
        ("d,,", True),
    ],
)
def test_a_totals_row_is_dropped_and_noted_and_a_namesake_stays(read, last, kept):
    table = read(f"id,x,y\na,1,10\nb,2,20.5\nc,0,0\n{last}\n")
    assert len(table.frame) == 3 + kept
    assert ("totals row passed over" in topics(table)) != kept


def test_a_category_called_total_stays(read):
    assert len(read("sex,x\nTotal,1\nf,2\nTotal,3\n").frame) == 3


def test_a_stale_total_is_dropped_with_a_warning_where_it_cannot_be_a_return(read):
    table = read("establishment_id,date,arrivals\na,2016-03-01,1\nTotal,,99\n", *RETURNS)
    assert len(table.frame) == 1
    assert [note.level for note in table.notes] == ["warning"]


def test_an_empty_row_is_a_record_only_where_every_column_has_gaps(read):
    assert len(read("x,y\n1,\n,\n,2\n3,4\n").frame) == 4
    assert len(read("x,y\n1,\n,\n2,2\n3,4\n").frame) == 3
    assert read('x\n1\n\n3\n""\n').frame.x.isna().tolist() == [False, True, False, True]


def test_ragged_rows_are_never_shifted_in_silence(read):
    table = read("id,x,y\na,1,2\nb,1,5,2\nc,3\nd,4,5\n")
    assert table.frame.loc[3].isna().all()
    assert table.problems[["row", "value"]].to_numpy().tolist() == [[3, "b,1,5,2"]]
    assert topics(table) == ["short rows"]


@pytest.mark.parametrize("content", ['id,name\n1,"Sol\n2,Mar\n3,Luz\n', 'id,name,x\n1,"Sol,1\n2,"Mar,2\n3,Luz,3\n'])
def test_an_unclosed_quotation_mark_does_not_swallow_rows(read, content):
    with pytest.raises(InputError, match="row 2, column name: a quotation mark"):
        read(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b" \n,,\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "known format"),
        (b"<?xml version='1.0'?><a/>", "not a table"),
        (b"PK\x03\x04cut", "damaged"),
        (b"a,b\n1,\0\n", "null byte"),
        (b"PAR1cut", "damaged"),
        (b"$FL2cut", "SPSS"),
        (b"\xd0\xcf\x11\xe0cut", "workbook"),
    ],
)
def test_what_is_no_table_is_named(read, content, cause):
    with pytest.raises(InputError, match=f"in.csv.*{cause}"):
        read(content)


def test_a_header_alone_gives_typed_columns_without_rows(read):
    frame = read("establishment_id,date,arrivals", *RETURNS).frame
    assert frame.empty
    assert list(map(str, frame.dtypes)) == ["str", "datetime64[s]", "float64"]


def test_the_account_of_a_file(read, tmp_path):
    with recording() as accounts:
        read("Title\nEstablishment Id;Date;Notes\na;13/03/2016;x\n", *RETURNS, others=None)
    (account,) = accounts
    assert account.facts == ["text separated by semicolons", "UTF-8", "header in row 2", "day before month"]
    assert account.columns == {"Establishment Id": "establishment_id", "Date": "date"}
    assert (account.ignored, account.rows) == (["Notes"], 1)
    assert headers(tmp_path / "in.csv") == ["Establishment Id", "Date", "Notes"]


@pytest.mark.parametrize("setting", [{"encoding": "klingon"}, {"encoding": "zlib"}, {"delimiter": ";;"}])
def test_a_wrong_reading_setting_is_named(read, setting):
    with pytest.raises(InputError, match=f"setting '{next(iter(setting))}'"):
        read("a,b\n", **setting)


def test_a_stray_byte_does_not_garble_the_rest_of_a_utf8_line(read):
    table = read("name,x\nAñana y Alegría,".encode() + b"caf\xe9\n")
    assert (table.frame.loc[2].tolist(), topics(table)) == (["Añana y Alegría", "café"], ["stray bytes"])


def test_a_mistyped_target_of_rename_is_named(read):
    table = read("establishment_id,date,Entradas\na,2016-03-01,1\n", *RETURNS, rename={"Entradas": "arivals"})
    assert topics(table) == ["column nearly matched"]


@pytest.mark.parametrize("units", ["-,,", "-,-,", "-,-,-", ",–,", "—,--,", "kg,−,", "1000 t,t/ha,-", "[-],,"])
@pytest.mark.parametrize("first", ["1.5,2,a", ",2,a", ",,a"])
def test_a_row_of_units_or_dashes_is_no_record(read, units, first):
    table = read(f"x,y,label\n{units}\n{first}\n2.5,3,b\nx,y,label\n{units}\n3.5,,\n")
    assert table.strict().index.tolist() == [3, 4, 7]
    assert table.frame.x.tolist()[1:] == [2.5, 3.5]
    assert "units passed over" in topics(table)
    assert [note for note in table.notes if note.level == "warning"] == []


@pytest.mark.parametrize(
    ("content", "records"),
    [
        ("x,y\n-,-\n1,-\n-,2\n3,4\n", [2, 3, 4, 5]),
        ("t1,t2\n-,-\n+,-\n-,+\n", [2, 3, 4]),
        ("id,y\n-,-\na,-\nb,2\n", [3, 4]),
    ],
)
def test_where_other_rows_have_dashes_too_the_choice_comes_with_a_warning(read, content, records):
    table = read(content)
    assert table.frame.index.tolist() == records
    assert [note.message[:5] for note in table.notes if note.level == "warning"] == ["Row 2"]


@pytest.mark.parametrize("content", ["x\n-\n1\n", "id,x\na,-\nb,1\n", "x,y\nNA,NA\n1,2\n", "unit,x\nt,-\nkg,1\n"])
def test_a_first_record_with_gaps_is_kept(read, content):
    assert read(content).frame.index.tolist() == [2, 3]
