"""The monthly XML returns: form, matching, open days, content rules and corrections."""

import os
import re
import shutil
import zipfile

import pandas as pd
import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import limits
from imputation_pipeline.hotels import Settings
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import read_folder
from imputation_pipeline.hotels.reading.replacements import precedence
from imputation_pipeline.hotels.steps import impute_edited

FRAME = """establishment_id,stratum,beds,rooms,registration_number,tax_number
sol,town,10,5,H-BI-001,B00000001
mar,town,10,5,H-BI-002,B00000002
luz,town,10,5,,B00000002
"""
COUNTS = ["arrivals", "departures", "overnight_stays", "occupied_rooms"]


def tagged(**values):
    return "".join(f"<{name}>{value}</{name}>" for name, value in values.items())


def xml(first=3, last=27, guests=2, *, days_open=30, number="H-BI-001", tax="B00000001", doubles=1, extra_beds=0):
    """April 2016, with one party from France that stays the nights `first` to `last`."""
    movements = [
        tagged(
            N_DIA=f"{day:02}",
            ENTRADAS=guests * (day == first),
            SALIDAS=guests * (day > last),
            PERNOCTACIONES=guests * (day <= last),
        )
        for day in range(first, min(last + 1, 30) + 1)
    ]
    rooms = [
        tagged(
            HABITACIONES_N_DIA=f"{day:02}",
            PLAZAS_SUPLETORIAS=extra_beds,
            HABITACIONES_DOBLES_USO_DOBLE=doubles,
            HABITACIONES_DOBLES_USO_INDIVIDUAL=0,
            HABITACIONES_OTRAS=0,
        )
        for day in range(first, last + 1)
    ]
    head = tagged(
        FECHA_REFERENCIA=tagged(MES="04", ANYO=2016),
        DIAS_ABIERTO_MES_REFERENCIA=days_open,
        RAZON_SOCIAL="Compañía",
        CIF_NIF=tax,
        NUMERO_REGISTRO=number,
        HABITACIONES=5,
        PLAZAS_DISPONIBLES_SIN_SUPLETORIAS=10,
    )
    residence = tagged(ID_PAIS="FRA") + "".join(f"\n{tagged(MOVIMIENTO=entry)}" for entry in movements)
    body = tagged(
        CABECERA=head,
        ALOJAMIENTO=tagged(RESIDENCIA=residence),
        HABITACIONES="".join(f"\n{tagged(HABITACIONES_MOVIMIENTO=entry)}" for entry in rooms),
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ENCUESTA>{body}</ENCUESTA>'


@pytest.fixture
def survey(tmp_path):
    """Saves returns by name, and gives the edited survey."""

    def run(returns, closures=None):
        (tmp_path / "establishments.csv").write_text(FRAME)
        (tmp_path / "returns").mkdir(exist_ok=True)
        if closures:
            (tmp_path / "closures.csv").write_text(f"establishment_id,first_day,last_day\n{closures}\n")
        for name, content in returns.items():
            (tmp_path / "returns" / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return edit(read_folder(tmp_path, Settings()), Settings(max_rejected=1))

    return run


def nights(edited):
    return edited.survey.returns.groupby("establishment_id", observed=True).overnight_stays.sum().to_dict()


def messages(edited, topic):
    return edited.notes.message[edited.notes.topic == topic].tolist()


def completed(edited):
    return impute_edited(edited, Settings(method="expansion"))


def test_the_samples_give_the_daily_figures_that_they_were_made_from(shared, tmp_path):
    source = shared / "data" / "hotels"
    shutil.copytree(source / "ine_xml", tmp_path / "returns", ignore=shutil.ignore_patterns("*.xsd"))
    shutil.copy(source / "portugal_hotels" / "establishments.csv", tmp_path)
    edited = edit(read_folder(tmp_path, Settings()), Settings())
    days = completed(edited).days.astype({"establishment_id": "str"}).set_index(["establishment_id", "date"])
    ours = days[days.source == "observed"]
    truth = pd.read_parquet(source / "portugal_hotels" / "truth.parquet")
    truth = truth.astype({"establishment_id": "str", "date": "datetime64[s]"})
    assert edited.rejected.empty
    assert len(ours) == 29 + 31 + 31
    assert (ours[COUNTS] == truth.groupby(["establishment_id", "date"])[COUNTS].sum().loc[ours.index]).all(axis=None)


def test_an_omitted_day_is_a_reported_zero(survey):
    days = completed(survey({"a.xml": xml()})).days.query("establishment_id == 'sol'")
    assert set(days.source) == {"observed"}
    assert days.overnight_stays.tolist() == [0] * 2 + [2] * 25 + [0] * 3
    assert days.occupied_rooms.tolist() == [0] * 2 + [1] * 25 + [0] * 3


@pytest.mark.parametrize(
    "content",
    [
        xml().replace("<ENCUESTA>", '<ENCUESTA xmlns="https://example.org/a">'),
        re.sub(r"<(/?)(?=[A-Z])", r"<\1n:", xml()).replace("<n:ENCUESTA>", '<n:ENCUESTA xmlns:n="u">'),
        xml().replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        xml().encode("latin-1"),
        xml().encode("utf-8-sig"),
        xml().replace("UTF-8", "UTF-16").encode("utf-16"),
        "\r\n " + xml().replace("<PERNOCTACIONES>", "<PERNOCTACIONES>\r\n "),
    ],
    ids=["namespace", "prefix", "latin-1", "falsely declared", "mark", "utf-16", "spaces"],
)
def test_the_same_return_however_it_is_saved(survey, content):
    assert nights(survey({"A.XML": content})) == {"sol": 50}


def test_returns_in_an_archive_and_beside_a_spreadsheet(survey, tmp_path):
    (tmp_path / "returns").mkdir()
    with zipfile.ZipFile(tmp_path / "returns" / "april.zip", "w") as archive:
        archive.writestr("sol.xml", xml())
    edited = survey({"mar.csv": "Establishment ID;Date;Overnight stays\nmar;13/04/2016;7\n"})
    assert nights(edited) == {"sol": 50, "mar": 7}
    assert set(edited.survey.returns.file) == {"returns/april.zip/sol.xml", "returns/mar.csv"}


@pytest.mark.parametrize(
    ("number", "tax", "owner"),
    [
        ("H-BI-002", "B00000001", "mar"),
        ("h bi 002", "", "mar"),
        ("luz", "B00000002", "luz"),
        ("", "ESB00000001", "sol"),
        ("H-BI-999", "B00000001", "sol"),
    ],
)
def test_the_registration_number_decides_and_else_the_tax_number(survey, number, tax, owner):
    edited = survey({"a.xml": xml(number=number, tax=tax)})
    assert nights(edited) == {owner: 50}
    assert bool(messages(edited, "registration number differs")) == (number == "H-BI-999")


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (xml()[:900], "not well-formed"),
        ("", "not well-formed"),
        ("<FACTURA/>", "no hotel return"),
        ("<ENCUESTA>" + "<a>" * 100, "nested deeper"),
        ('<!DOCTYPE a [<!ENTITY n "2">]><ENCUESTA>&n;</ENCUESTA>', "never expanded"),
        ('<!DOCTYPE a SYSTEM "own.dtd"><ENCUESTA/>', "never expanded"),
        (xml(number="", tax="B99999999"), "unknown establishment"),
        (xml(number="", tax="B00000002"), "fit several establishments"),
        (xml(number="H-BI-999"), "has sent a return of its own"),
        (xml(days_open=31), "XML_0"),
        (xml(days_open=25), "XML_2"),
        (xml().replace("<N_DIA>04", "<N_DIA>05"), "XML_3"),
        (xml().replace("<N_DIA>04", "<N_DIA>31"), "day 31 in a month of 30"),
        (xml().replace("<N_DIA>04", "<N_DIA>00"), "no day 0"),
        (xml().replace("<ENTRADAS>2", "<ENTRADAS>-2"), "'-2' is not a whole number"),
        (xml().replace("<SALIDAS>0</SALIDAS>", "", 1), "SALIDAS is missing"),
        (xml().replace("<ANYO>2016", "<ANYO>2106"), "from 2000 to 2099"),
        (xml().replace("MOVIMIENTO>", "MOVIMIENTOS>", 2), "no such element"),
        (xml().replace("</ALOJ", "<RESIDENCIA><ID_PAIS>FRA</ID_PAIS></RESIDENCIA></ALOJ"), "'FRA' occurs twice"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_file_is_set_aside_and_replaces_nothing(survey, content, reason):
    edited = survey({"a.xml": xml(guests=4), "b.xml": content})
    assert nights(edited) == {"sol": 100}
    assert edited.rejected.file.tolist() == ["returns/b.xml"]
    assert reason in edited.rejected.reason[0]


def test_a_file_past_the_limit_is_refused_and_an_only_file_stops_the_run(survey, monkeypatch):
    monkeypatch.setattr(limits, "XML_BYTES", 1000)
    with pytest.raises(InputError, match=r"a\.xml: is larger than the limit"):
        survey({"a.xml": xml()})


def test_many_broken_files_stop_the_run(survey):
    with pytest.raises(InputError, match="2 of 3 files"):
        survey({"a.xml": xml(), "b.xml": "<", "c.csv": "x,y\n1,2\n"})


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (xml(5, 5).replace("<ENTRADAS>2", "<ENTRADAS>3"), "more arrivals than overnight stays"),
        (xml(5, 5).replace("<ENTRADAS>2", "<ENTRADAS>1"), "broken identity"),
        (xml(5, 6).replace("USO_DOBLE>1", "USO_DOBLE>0", 1), "no occupied room"),
        (xml(5, 5, doubles=3), "more occupied rooms than overnight stays"),
        (xml(5, 5, doubles=2), "XML_11"),
        (xml(5, 5, guests=12, extra_beds=1), "XML_12"),
        (xml(5, 5, guests=10, doubles=6), "XML_13"),
    ],
    ids=lambda value: value[:30],
)
def test_a_day_that_breaks_a_content_rule_is_set_aside_alone(survey, content, reason):
    edited = survey({"a.xml": content})
    assert edited.rejected.date.tolist() == [pd.Timestamp("2016-04-05")]
    assert reason in edited.rejected.reason[0]
    assert "05</" in content.splitlines()[edited.rejected.row[0] - 1]
    assert edited.survey.returns.date.nunique() == 29


def test_extra_beds_allow_more_guests(survey):
    assert survey({"a.xml": xml(guests=12, extra_beds=2)}).rejected.empty


def test_guests_without_an_origin_are_kept(survey):
    edited = survey({"a.xml": xml().replace("<ID_PAIS>FRA</ID_PAIS>", "")})
    assert set(edited.survey.returns.origin) == {"unknown"}
    assert nights(edited) == {"sol": 50}


def test_a_seasonal_hotel_that_claims_the_whole_month_is_flagged(survey):
    (message,) = messages(survey({"a.xml": xml(1, 9)}), "open but empty")
    assert "2016-04-11 to 2016-04-30" in message
    assert not messages(survey({"a.xml": xml(1, 9)}, closures="sol,2016-04-11,2016-10-01"), "open but empty")


def test_fewer_days_open_close_the_longest_empty_run(survey):
    edited = survey({"a.xml": xml(3, 9, days_open=12)})
    days = completed(edited).days.query("establishment_id == 'sol'")
    assert days.date.dt.day.tolist() == list(range(1, 13))
    assert "2016-04-13 to 2016-04-30" in messages(edited, "closed days assumed")[0]
    known = survey({"a.xml": xml(3, 9, days_open=12)}, closures="sol,2016-04-11,2016-04-28")
    assert not messages(known, "closed days assumed")
    assert known.survey.returns.date.dt.day.tolist() == [*range(1, 11), 29, 30]


def test_the_order_of_corrections():
    names = ["z.csv", "a.xml", "a_v2.xml", "a_v10.xml", "corregidor.xml", "a_corrected.csv", "a_corregido.xml"]
    assert sorted(names[3:] + names[:3], key=precedence) == names


def test_a_corrected_return_replaces_the_whole_month_whatever_the_file_times(survey, tmp_path):
    survey({"sol.xml": xml(), "sol_v2.xml": xml(3, 4).replace("FRA", "DEU")})
    os.utime(tmp_path / "returns" / "sol_v2.xml", (0, 0))
    edited = survey({})
    assert nights(edited) == {"sol": 4}
    assert messages(edited, "return replaced") == [
        "2016-04 in returns/sol.xml replaced by returns/sol_v2.xml, which comes later by name."
    ]


@pytest.mark.parametrize(("name", "guests"), [("z.csv", 2), ("corrections.csv", 1)])
def test_xml_replaces_a_spreadsheet_unless_that_is_a_correction(survey, name, guests):
    table = "establishment_id,date,origin,overnight_stays\nsol,2016-04-27,FRA,1\nmar,2016-04-27,FRA,7\n"
    edited = survey({"a.xml": xml(), name: table})
    assert len(messages(edited, "return replaced")) == 1
    day = edited.survey.returns.query("date.dt.day == 27").set_index("establishment_id")
    assert day.overnight_stays.to_dict() == {"mar": 7, "sol": guests}


def test_a_stay_runs_on_from_an_xml_month_into_a_spreadsheet_without_origins(survey):
    may = "establishment_id,date,arrivals,departures,overnight_stays\nsol,2016-05-01,0,1,1\n"
    edited = survey({"april.xml": xml(last=30), "may.csv": may})
    assert edited.rejected.empty
    assert nights(edited) == {"sol": 28 * 2 + 1}


@pytest.mark.parametrize(
    ("element", "origin", "residents", "non_residents"),
    [
        ({"ID_PAIS": "ESP"}, "ES000", 50, 0),
        ({"ID_PAIS": "724"}, "ES000", 50, 0),
        ({"ID_PROVINCIA_ISLA": "211"}, "ES211", 50, 0),
        ({"ID_PROVINCIA_ISLA": "Bizkaia"}, "ES000", 50, 0),
        ({"ID_PAIS": "DE"}, "DEU", 0, 50),
        ({"ID_PROVINCIA_ISLA": "-----", "ID_PAIS": "PRT"}, "PRT", 0, 50),
        ({"ID_PAIS": "--"}, "unknown", 0, 0),
        ({"ID_PAIS": "QQQ"}, "unknown", 0, 0),
        ({"ID_PROVINCIA_ISLA": "00000"}, "unknown", 0, 0),
    ],
)
def test_an_origin_code_that_the_format_lacks_is_read_for_what_it_means(
    survey, element, origin, residents, non_residents
):
    others = {
        "b.xml": xml(number="H-BI-002", tax="").replace(tagged(ID_PAIS="FRA"), tagged(ID_PROVINCIA_ISLA="ES300")),
        "c.xml": xml(number="luz", tax=""),
    }
    edited = survey({"a.xml": xml().replace(tagged(ID_PAIS="FRA"), tagged(**element))} | others)
    assert set(edited.survey.returns.query("establishment_id == 'sol'").origin) == {origin}
    (message,) = messages(edited, "origin code not standard")
    assert "a.xml" in message
    (month,) = completed(edited).overall.itertuples()
    assert (month.overnight_stays_residents, month.overnight_stays_non_residents) == (
        50 + residents,
        50 + non_residents,
    )


def test_two_spellings_of_one_origin_add_up(survey):
    block = re.search("<RESIDENCIA>.*</RESIDENCIA>", xml(), re.DOTALL)[0]
    both = "".join(block.replace(tagged(ID_PAIS="FRA"), tagged(ID_PROVINCIA_ISLA=code)) for code in ("211", "ES211"))
    assert nights(survey({"a.xml": xml().replace(block, both)})) == {"sol": 100}


def test_a_room_block_of_zeros_means_that_rooms_were_not_given(survey):
    edited = survey({"a.xml": xml(doubles=0)})
    assert edited.rejected.empty
    assert nights(edited) == {"sol": 50}
    assert edited.survey.returns.occupied_rooms.isna().all()
    assert messages(edited, "no rooms in a return")


def test_a_clerk_can_confirm_a_day_that_broke_a_rule_on_extra_beds(survey, tmp_path):
    (tmp_path / "corrections.csv").write_text("establishment_id,first_day,action\nsol,2016-04-05,confirm\n")
    edited = survey({"a.xml": xml(5, 5, guests=12, extra_beds=1)})
    assert edited.rejected.empty
    assert nights(edited) == {"sol": 12}


def test_a_replacing_file_that_drops_an_origin_gives_a_warning(survey):
    head = "establishment_id,date,origin,overnight_stays\n"
    first = head + "sol,2016-04-01,FRA,3\nsol,2016-04-01,DEU,4\n"
    (message,) = messages(
        survey({"april.csv": first, "april_corrected.csv": head + "sol,2016-04-01,FRA,2\n"}), "replacement drops guests"
    )
    assert "2 nights where returns/april.csv gave 7. It lacks DEU" in message
    assert not messages(survey({"april_corrected.csv": first.replace(",3", ",5")}), "replacement drops guests")


def test_a_replacing_xml_return_with_fewer_guests_gives_a_warning(survey):
    (message,) = messages(survey({"a.xml": xml(), "b.xml": xml(last=7)}), "replacement drops guests")
    assert "10 nights where returns/a.xml gave 50" in message


@pytest.mark.parametrize(
    "name", ["march_before_correction", "march pre-correction", "needs correction", "marzo antes de la corrección"]
)
def test_a_name_that_says_not_yet_corrected_replaces_nothing(name):
    assert not precedence(f"returns/{name}.csv")[0]
    assert precedence(f"returns/{name} corrected.csv")[0]
