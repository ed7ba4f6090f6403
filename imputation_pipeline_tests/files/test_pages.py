"""Ordinary tables with totals, headers of several rows, other code pages, flags, merged cells and stray cells."""

import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, read_table
from imputation_pipeline.project import read_sections

FIRMS = ["F1,11,107", "F2,12,114", "F3,13,121", "F4,14,", "F5,15,135", "F6,16,142"]


def table_of(*rows, header="firm,staff,sales"):
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    "rows",
    [
        ["Total,81,619", *FIRMS],
        ["Yhteensä,81,747", *FIRMS],
        [*FIRMS, ",81,619"],
        [*FIRMS[:2], "Kokku,81,619", *FIRMS[2:]],
        [*FIRMS[:3], ",36,342", *FIRMS[3:]],
        [*FIRMS, "Whole sector,81,619"],
        [*FIRMS[:3], "North total,36,342", *FIRMS[3:], "South total,45,277", "Grand total,81,619"],
        [*FIRMS[:3], "North,36,342", *FIRMS[3:], "South,45,277", "Country,81,619"],
        ["Country,81,619", "North,36,342", *FIRMS[:3], "South,45,277", *FIRMS[3:]],
        [*FIRMS[:3], ",36,342", *FIRMS[3:], ",45,277"],
    ],
)
def test_totals_anywhere_and_under_any_label(read, rows):
    table = read(table_of(*rows))
    assert table.frame.firm.tolist() == [f"F{number}" for number in range(1, 7)]
    assert {note.topic for note in table.notes} == {"totals row passed over"}


@pytest.mark.parametrize("where", [0, 1000])
def test_a_total_at_either_end_of_a_long_table(read, where):
    rows = [f"F{number},{number % 7},{number % 11}.5" for number in range(1000)]
    rows.insert(where, "Kaikki,2997,5495")
    assert len(read(table_of(*rows)).frame) == 1000


def test_small_figures_that_add_up_by_chance_stay(read):
    table = read(table_of("a,1,2", "b,1,1", "c,2,3", "d,2,1", "e,1,1", "f,3,2"))
    assert (len(table.frame), table.notes) == (6, ())


@pytest.mark.parametrize(
    "header",
    [
        "firm,2022,,2023,\n,staff,sales,staff,sales",
        "firm,2022,2022,2023,2023\n,staff,sales,staff,sales",
        ",2022,,2023,\nfirm,staff,sales,staff,sales",
        "Firms\n\nfirm,2022,,2023,\nfirm,staff,sales,staff,sales",
    ],
)
def test_two_rows_of_headers_are_joined(read, header):
    frame = read(table_of("F1,1,20,3,40", "F2,5,60,,80", header=header)).strict()
    assert (list(frame), len(frame)) == (["firm", "2022 staff", "2022 sales", "2023 staff", "2023 sales"], 2)


@pytest.mark.parametrize("content", ["\n".join(FIRMS), "Acme,11,107\nBolt,12,114", "1,on,off,on\n2,on,off,off"])
def test_a_first_record_is_never_taken_for_the_header(read, content):
    with pytest.raises(InputError, match="no header"):
        read(content)


@pytest.mark.parametrize("header", ["firm,2019,2023", "firm,1,2", "firm,15,100"])
def test_numbers_can_head_columns(read, header):
    assert len(read(table_of(*FIRMS, header=header)).frame) == 6


def test_spaces_part_columns_but_not_names(read):
    assert read('firm  staff sales\n "Sol y Mar" 11 10,5\nF2 NA 11,5 \nF3 4 1\n').frame.sales.sum() == 23
    assert read("full name\nAna Gil\nJon Etxe\n").frame.shape == (2, 1)
    with pytest.raises(InputError, match="row 3: has fewer cells"):
        read("firm staff sales\nF1 11 107\nF2    114\nF3 13 121\nF4 1 2\n")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Plzeň", "Łódź", "Győr", "Třebíč", "Kraków Gdańsk", "Braşov Iaşi", "Poreč Šibenik", "Děčín"]),
        ("cp1257", ["Rīga", "Liepāja", "Jūrmala", "Cēsis", "Klaipėda", "Panevėžys", "Ķekava Jēkabpils"]),
        ("cp1254", ["Muğla", "Eskişehir", "İstanbul", "Aydın", "Şanlıurfa", "Çanakkale Kuşadası"]),
    ],
)
def test_other_code_pages_are_found_with_a_warning(read, encoding, names):
    for name in names:
        table = read(f"place;beds\n{name};4\n".encode(encoding))
        assert (table.frame.place[2], table.notes[0].level) == (name, "warning")


def test_western_names_stay_western_without_a_warning(read):
    names = (
        "Añana|São João|Camões|Açores|Liège|Nîmes|Mâcon|Forlì|Niccolò|Cefalù|Køge|Ærø|Næstved|Tromsø|Citroën|Mª Jesús"
    )
    for name in [*names.split("|"), "Ísafjörður", "Cœur", "Düsseldorf", "Crêpe", "L'Haÿ", "Lès", "Vilagarcía", "Inês"]:
        table = read(f"place;beds\n{name};4\n".encode("cp1252"))
        assert (table.frame.place[2], table.notes[0].level) == (name, "info")


@pytest.mark.parametrize("kind", ["number", "auto"])
def test_eurostats_flags_are_taken_off_with_a_note(read, kind):
    table = read("geo\t2022 \nAT\t330804 e\nBE\t: c\nCZ\t12.5 bp\nDE\t: \nEE\t7 \n", Column("2022", kind))
    assert table.strict()["2022"].fillna(-1).tolist() == [330804, -1, 12.5, -1, 7]
    assert "(bp, e)" in table.notes[-1].message + table.notes[0].message


def test_a_unit_is_no_flag(read):
    assert read("id,x\na,12 m\nb,3\n", Column("x", "number")).problems.value.tolist() == ["12 m"]
    assert read("id,x\na,12 s\nb,3 s\n").frame.x.tolist() == ["12 s", "3 s"]


def test_codes_with_one_label_stay_apart_and_a_scale_stays_numeric(tmp_path):
    frame = pd.DataFrame({"job": [1.0, 2, 3], "trust": [0.0, 5, 10]})
    labels = {"job": {1: "other", 2: "other", 3: "nurse"}, "trust": {0: "none", 10: "full"}}
    pyreadstat.write_sav(frame, tmp_path / "t.sav", variable_value_labels=labels, variable_measure={"trust": "scale"})
    found = read_table(tmp_path / "t.sav").frame
    assert (found.job.tolist(), found.trust.tolist()) == (["other (1)", "other (2)", "nurse"], [0, 5, 10])


def test_a_merged_cell_holds_for_its_rows_and_a_hidden_table_is_named(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("old")):
        for row in (["region", "firm"], ["North", "a"], [None, "b"], [None, "c"]):
            sheet.append(row)
    book.active.merge_cells("A2:A3")
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx")
    assert table.frame.region.fillna("").tolist() == ["North", "North", ""]
    assert (table.notes[0].level, "'old' (hidden)" in table.notes[0].message) == ("warning", True)


def save_open_document(path, rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = f'<office:spreadsheet><table:table table:name="s">{rows}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as package:
        package.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        package.writestr("META-INF/manifest.xml", "<manifest/>")
        package.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>",
        )
    return path


def test_merged_and_stray_cells_in_open_document(tmp_path):
    def cell(text, more=""):
        return f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'

    def row(*cells, more=""):
        return f"<table:table-row {more}>{''.join(cells)}</table:table-row>"

    rows = row(cell("region"), cell("firm")) + row(cell("North", 'table:number-rows-spanned="2"'), cell("a"))
    rows += row("<table:covered-table-cell/>", cell("b"))
    rows += row("<table:table-cell/>", more='table:number-rows-repeated="900000"')
    assert read_table(save_open_document(tmp_path / "t.ods", rows)).frame.region.tolist() == ["North"] * 2
    rows += row('<table:table-cell table:number-columns-repeated="45"/>', cell("x"))
    with pytest.raises(InputError, match="cell AT900004"):
        read_table(save_open_document(tmp_path / "t.ods", rows))


@pytest.mark.parametrize("stray", ["AT1048576", "XFD90"])
def test_a_stray_far_cell_is_named(tmp_path, stray):
    book = openpyxl.Workbook()
    for number in range(100):
        book.active.append(["a", number])
    book.active[stray] = "x"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=f"cell {stray},"):
        read_table(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    "value", ["[" * 600 + "]" * 600, "{a=" * 600 + "1" + "}" * 600, "{" + "a." * 600 + "a=1}"], ids="abc"
)
def test_deep_settings_are_refused(tmp_path, value):
    (tmp_path / "s.toml").write_text(f"[tables]\nkeep = {value}")
    with pytest.raises(InputError, match="is not valid TOML"):
        read_sections(tmp_path / "s.toml")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_settings_are_decoded_as_data_files_are(tmp_path, encoding):
    (tmp_path / "s.toml").write_text('[hotels]\nwords = "w.toml"\nrename = { "Categoría" = "category" }', encoding)
    assert read_sections(tmp_path / "s.toml")["hotels"] == {
        "words": str(tmp_path / "w.toml"),
        "rename": {"Categoría": "category"},
    }


def test_a_stray_cell_of_an_old_workbook_is_found_before_it_is_opened(read):
    text_in_last_corner = bytes.fromhex("fd00 0a00 ffff ff00 0f00 00000000")
    with pytest.raises(InputError, match="cell IV65536,"):
        read(bytes.fromhex("d0cf11e0") + text_in_last_corner)
