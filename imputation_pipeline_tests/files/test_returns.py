"""Hotel returns in other layouts, with subtotals, and with columns that are not read."""

import re
import tomllib

import openpyxl
import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.reading.read import from_frames, read_folder
from imputation_pipeline_tests.files.dialects import save_workbook

FRAME = "establishment_id,stratum,beds\nA,coast,40\nB,coast,60\n"
HEADER = "establishment_id,date,origin,overnight_stays\n"
DAYS = [(hotel, f"2024-03-{day}") for hotel in "AB" for day in (13, 14, 15)]
TEN_A_DAY = dict.fromkeys(DAYS, 10)


def each_day(*rows, header=HEADER):
    return header + "".join(f"{hotel},{day},{row}\n" for hotel, day in DAYS for row in rows)


@pytest.fixture
def survey(tmp_path):
    """Reads returns given as text, or as a workbook's rows by sheet."""

    def run(content, name="returns/sent.csv", frame=FRAME, **settings):
        (tmp_path / "establishments.csv").write_text(frame, "utf-8")
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        if isinstance(content, dict):
            save_workbook((tmp_path / name).with_suffix(".xlsx"), content)
        elif content:
            (tmp_path / name).write_text(content, "utf-8")
        return read_folder(tmp_path, hotels.Settings(**settings))

    return run


def daily(raw, figure="overnight_stays"):
    assert raw.rejected.empty, raw.rejected.reason.tolist()
    rows = raw.raw_returns
    return rows.groupby([rows.establishment_id.astype("str"), rows.date.astype("str")])[figure].sum().to_dict()


def warnings(raw):
    return raw.notes.topic[raw.notes.level == "warning"].tolist()


def advised(text):
    """The last `rename` table of a message, as a user would paste it."""
    return tomllib.loads(re.findall(r"`(rename = \{.*?\})`", text)[-1])["rename"]


@pytest.mark.parametrize(
    "rows",
    [
        ("ESP,8", "FRA,2", "Total general,10"),
        ("Razem,10", "ESP,8", "FRA,2"),
        ("ESP,8", "ZZZ,10", "FRA,2"),
        ("Spain,8", "France,2", ",10"),
        ("Direct,8", "Agency,2", "Everything,10"),
        ("ESP,10", "Gesamt,10"),
        ("ES211,3", "ES300,2", "Residentes,5", "FRA,4", "DEU,1", "Extranjeros,5", "Toate,10"),
        ("DEU,1", "ESP,6", "Foreign,4", "FRA,3", "Total,10"),
        ("ESP,6", "FRA,3", "DEU,1", "Total abroad,4"),
    ],
    ids=" ".join,
)
def test_a_subtotal_is_passed_over_under_any_label_or_none(survey, rows):
    raw = survey(each_day(*rows))
    assert daily(raw) == TEN_A_DAY
    assert "totals row passed over" in set(raw.notes.topic)


@pytest.mark.parametrize(
    "rows",
    [
        ("ESP,5", "FRA,5"),
        ("ESP,5", "FRA,3", "DEU,2"),
        ("Francia,3", "Alemania,2", "Madrid,5"),
        ("ESP,3", "FRA,2", "Other,5"),
        ("ESP,6", "Total abroad,4"),
        ("ESP,7", ",3"),
        ("ESP,5", "All other countries,5"),
        ("ESP,0", "FRA,0", "Total,10"),
        ("Total,10",),
    ],
    ids=" ".join,
)
def test_guests_who_happen_to_equal_the_others_are_kept_without_a_word(survey, rows):
    raw = survey(each_day(*rows))
    assert (daily(raw), len(raw.notes)) == (TEN_A_DAY, 0)


def test_a_country_that_sums_its_provinces_on_many_different_days_is_a_subtotal(survey):
    rows = [
        f"A,2024-03-{day},{origin},{nights}\n"
        for day in range(10, 22)
        for origin, nights in (("ES211", day), ("ES300", 3), ("ESP", day + 3), ("FRA", 1))
    ]
    assert daily(survey(HEADER + "".join(rows))) == {("A", f"2024-03-{day}"): day + 4 for day in range(10, 22)}


def test_an_empty_origin_can_be_one_hotels_total_and_anothers_unknown_guests(survey):
    content = re.sub(r"(B,\S+),ESP,8\n(.*\n)B(\S+),,10", r"\1,ESP,5\n\2B\3,,3", each_day("ESP,8", "FRA,2", ",10"))
    assert daily(survey(content)) == TEN_A_DAY


@pytest.mark.parametrize("line", ["{},Total,,30", "Total {},,,30", ",,,30", "{},,Kokku,30", "{},2024-03-15,Kuu,30"])
def test_a_hotels_total_is_passed_over(survey, line):
    lines = each_day("ESP,8", "FRA,2").splitlines()
    raw = survey("\n".join([*lines[:7], line.format("A"), *lines[7:], line.format("B"), "Total,,,60"]))
    assert daily(raw) == TEN_A_DAY


def test_a_row_that_only_lacks_its_date_is_no_total(survey):
    assert len(survey(each_day("ESP,8", "FRA,2") + "B,,ESP,10\n").raw_returns) == 13


def test_a_total_that_does_not_add_up_gets_a_warning_and_many_are_faults(survey):
    raw = survey(each_day("ESP,8", "FRA,2", "Total,10").replace("Total,10", "Total,11", 1))
    assert (daily(raw), warnings(raw)) == (TEN_A_DAY, ["totals row passed over"])
    assert set(survey(each_day("FRA,2", "Total,10")).rejected.reason) == {
        "a total that is not the sum of its day's other rows"
    }
    assert daily(survey(each_day("FRA,2", ",8", "Total,10"))) == TEN_A_DAY  # as the remedy says


def test_rooms_that_only_the_total_gives_are_kept(survey):
    raw = survey(each_day("ESP,8,", "FRA,2,", "Total,10,6", header=HEADER.replace("\n", ",occupied_rooms\n")))
    assert daily(raw, "occupied_rooms") == dict.fromkeys(DAYS, 6)


def test_a_long_data_frame_loses_the_subtotals_of_a_single_hotel_too():
    index = pd.MultiIndex.from_product([range(400), pd.date_range("2024-01-01", periods=60), ["ESP", "FRA"]])
    returns = index.to_frame(False, ["establishment_id", "date", "origin"]).assign(overnight_stays=4)
    sums = returns.query("establishment_id == 7 and origin == 'ESP'").assign(origin="Razem", overnight_stays=8)
    frame = pd.DataFrame({"establishment_id": range(400), "stratum": "a", "beds": 9})
    raw = from_frames(frame, pd.concat([returns, sums]), None, None, hotels.Settings())
    assert len(raw.raw_returns) == len(returns)


ACROSS = {
    "days": "establishment_id,year,month,13,14,15,Total\nA,2024,3,10,10,10,30\nB,2024,3,10,10,10,30\n",
    "dates": "Hotel;13/03/2024;14/03/2024;15/03/2024\nA;10;10;10\nB;10;10;10\nTotal;20;20;20\n",
    "weekdays": "Nuitées, mars 2024\nHôtel,mer 13,jeu 14,ven 15\nA,10,10,10\nB,10,10,10\n",
    "month above days": "hotel,March 2024,,\n,13,14,15\nA,10,10,10\nB,10,10,10\n",
    "hotels": "date,A,B,Total\n" + "".join(f"2024-03-{day},10,10,20\n" for day in (13, 14, 15)),
    "origins": each_day("8,2", header="establishment_id,date,overnight_stays_ESP,overnight_stays_FRA\n"),
    "countries": each_day("7,2,1,10", header="Betrieb,Datum,Spanien,Frankreich,Benelux,Summe\n"),
    "a total under any name": each_day("8,2,10", header="hotel,date,ESP,FRA,Razem\n"),
    "residence": each_day("8,2", header="hotel,date,Noches residentes,Noches no residentes\n"),
    "origins beside total": each_day("10,8,2", header="establishment_id,date,overnight_stays,ESP,FRA\n"),
    "figures in rows": "hotel,mes,concepto,d13,d14,d15\n"
    + "".join(f"{hotel},2024-03,Entradas,1,1,1\n,,Pernoctaciones,10,10,10\n" for hotel in "AB"),
    "three columns": "id,Jahr,Monat,Tag,Nächte\n" + "".join(f"{h},2024,März,{day[-2:]},10\n" for h, day in DAYS),
    "forms in one file": "".join(
        f"Hotel:,{hotel}\nMonth:,March 2024\nday,nights\n13,10\n14,10\n15,10\nTotal,30\n\n" for hotel in "AB"
    ),
    "headings": "date,nights\n" + "".join(f"Hotel {h},\n2024-03-13,10\n2024-03-14,10\n2024-03-15,10\n" for h in "AB"),
    "no header": each_day("ESP,8", "FRA,2", header=""),
    "pivot": re.sub(r"(?m)^\w,[\d-]+(?=,FRA)", ",", each_day("ESP,8", "FRA,2")),
    "spaces": each_day("ESP,8", "FRA,2").replace(",", "   "),
}


@pytest.mark.parametrize("name", ACROSS)
def test_other_layouts_give_the_same_days(survey, name):
    assert daily(survey(ACROSS[name])) == TEN_A_DAY


def test_a_bad_cell_among_days_across_costs_only_its_day(survey):
    raw = survey(ACROSS["days"].replace("10,10,10", "10,ten,10", 1))
    assert raw.rejected[["row", "value", "date"]].to_numpy().tolist() == [[2, "ten", pd.Timestamp("2024-03-14")]]
    assert raw.raw_returns.unreadable.sum() == 1


def test_a_form_of_31_days_may_leave_out_those_that_february_lacks(survey):
    form = "day,nights\n28,10\n29,10\n30,\n31,{}\n"
    assert len(daily(survey(form.format(0), "returns/2024/A_february.csv"))) == 2
    assert survey(form.format(3), "returns/2024/A_february.csv").rejected.value.tolist() == ["2024-02-31"]


def test_rooms_beside_origins_across_count_once(survey):
    raw = survey(each_day("8,2,6", header="hotel,date,nights ESP,nights FRA,rooms sold\n"))
    assert daily(raw, "occupied_rooms") == dict.fromkeys(DAYS, 6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("hotel,13,14,15\nA,10,10,10\n", "nothing gives their month"),
        ("Arrivals, March 2024\nhotel,13,14,15\nA,1,1,1\n", "no column 'overnight_stays'"),
        ("date,nights\n2024-03-13,10\n", "no column 'establishment_id'"),
        (each_day("10,3", header=""), "has no header"),
        (each_day("8,2,40", header="hotel,date,ESP,FRA,beds\n"), "whether beds is one of them"),
        (each_day("8,2,9", header="hotel,date,nights_ESP,nights_FRA,nights_2023\n"), "whether nights_2023 is"),
        (each_day("ESP,10") + "establishment_id,origin,date,overnight_stays\n", "a second header"),
        ("hotel,date,nights\nA,01/01/2024,9\nA,01/02/2024,9\nA,01/03/2024,9\n", "is ambiguous"),
        ({name: [["hotel", "date", "nights"], ["A", "2024-03-13", 5]] for name in ("Singles", "Suites")}, "same days"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_ambiguous_layout_stops_and_names_the_cause(survey, content, cause):
    with pytest.raises(InputError, match=cause):
        survey(content)


def sheet(*rows):
    return [["hotel", "date", "nights"], *rows]


def test_a_sheet_for_each_origin_and_one_for_their_total(survey):
    sheets = {name: sheet(*([*key, n] for key in DAYS)) for name, n in (("ESP", 5), ("FRA", 5), ("Total", 10))}
    raw = survey(sheets)
    assert (daily(raw), set(raw.raw_returns.origin)) == (TEN_A_DAY, {"ESP", "FRA"})


def test_a_sheet_that_cannot_be_read_is_rejected_whole_and_a_list_of_hotels_is_not(survey):
    sheets = {hotel: [["date", "nights"], *([day, 10] for _, day in DAYS[:3])] for hotel in ("a", "Hotel B", "Sol")}
    raw = survey(sheets | {"Hotels": [["hotel", "beds"], ["A", 40]]})
    assert (raw.rejected.file.tolist(), raw.rejected.row.isna().all()) == (["returns/sent.xlsx [Sol]"], True)
    assert len(raw.raw_returns) == 6


def edited(path, change):
    book = openpyxl.load_workbook(path)
    change(book)
    book.save(path)


@pytest.mark.parametrize(("day", "nights"), [("2024-03-14", 15), ("2024-03-13", 10)])
def test_a_hidden_sheet_is_named_and_read_unless_it_is_a_copy(survey, tmp_path, day, nights):
    path = save_workbook(
        tmp_path / "returns.xlsx", {"new": sheet(["A", "2024-03-13", 10]), "old": sheet(["A", day, 5])}
    )
    edited(path, lambda book: setattr(book["old"], "sheet_state", "hidden"))
    raw = survey(None)
    assert sum(daily(raw).values()) == nights
    assert "'old' (hidden)" in raw.notes.message[raw.notes.level == "warning"].item()


def test_merged_rooms_count_once_and_merged_nights_stop(survey, tmp_path):
    rows = [[*HEADER.strip().split(","), "rooms sold"], ["A", "2024-03-13", "ESP", 8, 6], ["", "", "FRA", 2]]
    survey({"s": rows})
    path = tmp_path / "returns" / "sent.xlsx"
    edited(path, lambda book: [book["s"].merge_cells(f"{column}2:{column}3") for column in "ABE"])
    assert [daily(survey(None), name)["A", "2024-03-13"] for name in ("overnight_stays", "occupied_rooms")] == [10, 6]
    edited(path, lambda book: book["s"].merge_cells("D2:D3"))
    with pytest.raises(InputError, match="row 2, column overnight_stays: a figure is merged"):
        survey(None)


def test_a_form_that_disagrees_with_its_name_gets_a_warning(survey):
    raw = survey("Hotel: B\ndate,nights\n2024-03-13,10\n", "returns/A.csv")
    assert (daily(raw), warnings(raw)) == ({("B", "2024-03-13"): 10}, ["form and name disagree"])


def test_a_first_week_is_read_as_successive_days_and_a_lone_day_like_the_other_files(survey):
    week = "hotel;date;nights\n" + "".join(f"A;03/0{day}/2024;10\n" for day in range(1, 8))
    assert set(survey(week).raw_returns.date.dt.month) == {3}
    survey("hotel;date;nights\nB;15/03/2024;10\n")
    raw = survey("hotel;date;nights\nA;02/03/2024;10\n", "returns/a.csv")
    assert (set(raw.raw_returns.date.dt.month), warnings(raw)) == ({3}, ["`date_order` assumed"])


def test_identifiers_are_matched_where_only_one_fits(survey, tmp_path):
    frame = "establishment_id,stratum,beds\n001,a,9\nH2,a,9\n03,a,9\n003,a,9\n"
    (tmp_path / "closures.csv").write_text("hotel,from,to\n1,2024-04-01,2024-04-02\n")
    raw = survey("hotel,date,nights\n1,2024-03-13,1\nh2,2024-03-13,2\n3,2024-03-13,4\n", frame=frame)
    assert raw.raw_returns.establishment_id[:2].tolist() == ["001", "H2"]
    assert raw.frame.closures.establishment_id.tolist() == ["001"]
    assert raw.rejected.remedy.item().startswith("Did you mean '003' or '03'?")


@pytest.mark.parametrize(
    ("cells", "values"), [("1.800 40", [1800, 40]), ("2,000 9", [2000, 9]), ("1,250 2,5", [1.25, 2.5])]
)
def test_counts_are_whole_unless_the_column_says_otherwise(survey, cells, values):
    rows = "".join(f"A;2024-03-1{day};{cell}\n" for day, cell in enumerate(cells.split()))
    assert survey("hotel;date;nights\n" + rows).raw_returns.overnight_stays.tolist() == values


def test_one_message_has_a_rename_table_that_mends_every_file(survey):
    content, frame = each_day("ESP,8", "FRA,2", header="Kohde,Päivä,Maa,Yöt\n"), FRAME.replace("beds", "Vuoteet")
    with pytest.raises(InputError, match=r"'beds'.*'establishment_id', 'date' or 'overnight_stays'") as stop:
        survey(content, frame=frame)
    rename = {
        theirs.replace("YOUR ESTABLISHMENT_ID", "Kohde"): ours for theirs, ours in advised(str(stop.value)).items()
    }
    assert daily(survey(content, frame=frame, rename=rename)) == TEN_A_DAY


@pytest.mark.parametrize("rows", [("x,5", "y,5"), ("x,8", "y,2")])
def test_rows_that_differ_in_an_unread_column_are_no_repeats_and_the_remedy_keeps_them(survey, rows):
    content = each_day(*rows, header=HEADER.replace("origin", "Segment"))
    rejected = survey(content).rejected
    assert (len(rejected), set(rejected.column)) == (12, {"Segment"})
    assert daily(survey(content, rename=advised(rejected.remedy[0]))) == TEN_A_DAY


def test_no_advice_maps_one_of_several_parts_to_the_whole(survey):
    content = each_day("8,2", header="hotel,date,overnight_stays_adults,overnight_stays_children\n")
    with pytest.raises(InputError, match="rename every one of them") as stop:
        survey(content)
    assert not any("adults" in theirs or "children" in theirs for theirs in advised(str(stop.value)))
    rename = {f"overnight_stays_{who}": f"overnight_stays {who}" for who in ("adults", "children")}
    assert daily(survey(content, rename=rename)) == TEN_A_DAY


def test_the_remedy_for_a_doubtful_origin_keeps_its_guests(survey):
    content = each_day("7,2,1", header="hotel,date,ESP,FRA,Benelux\n")
    with pytest.raises(InputError) as stop:
        survey(content)
    assert daily(survey(content, rename=advised(str(stop.value)))) == TEN_A_DAY


def test_unread_numbers_get_a_warning_until_they_are_declared_unused(survey):
    content = each_day("10,3,x,2024", header="hotel,date,nights,Saapuneet,remarks,year\n")
    (message,) = survey(content).notes.query("level == 'warning'").message
    assert advised(message) == {"Saapuneet": "unused"}
    assert warnings(survey(content, rename=advised(message))) == []


def test_users_can_add_words(survey, tmp_path_factory):
    words = tmp_path_factory.mktemp("words") / "words.toml"
    words.write_text('[headers]\ndate = ["päivä"]\n[words]\ntotals = ["kaikki"]\n[months]\n3 = ["maaliskuu"]', "utf-8")
    content = "hotel,Päivä,origin,nights\nA,13 maaliskuu 2024,ESP,10\nA,13 maaliskuu 2024,Kaikki,10\n"
    assert daily(survey(content, words=str(words))) == {("A", "2024-03-13"): 10}
    words.write_text('[words]\ntotal = ["kaikki"]')
    with pytest.raises(InputError, match="Did you mean 'totals'"):
        survey(content, words=str(words))


def test_bookings_in_the_origin_column_are_refused(survey):
    with pytest.raises(InputError, match=r"2,500 different origins.*wrong column"):
        survey(HEADER + "".join(f"A,2024-03-13,guest{number},1\n" for number in range(2500)))


@pytest.mark.parametrize(
    "content",
    [
        "hotel,year,enero,febrero,Total\nA,2024,300,200,500\n",
        "hotel,mes,ESP,FRA\nA,2024-01,250,50\nA,2024-02,150,50\n",
        "hotel,mes,país,noches\na,2024-01,ESP,300\na,2024-01,Total,300\na,febrero 2024,ESP,200\na,Total,,500\n",
    ],
)
def test_monthly_totals_in_other_layouts(survey, content):
    rows = survey(content, "monthly_totals.csv").totals.rows
    assert rows.groupby(["establishment_id", "month"]).overnight_stays.sum().to_dict() == {
        ("A", "2024-01"): 300,
        ("A", "2024-02"): 200,
    }


@pytest.mark.parametrize(("stated", "nights", "topics"), [(10, 10, []), (3, 13, ["days in two files"])])
def test_a_file_of_daily_totals_beside_one_by_origin(survey, stated, nights, topics):
    survey(each_day("ESP,8", "FRA,2"))
    raw = survey(each_day(stated, header="hotel,date,nights\n"), "returns/other.csv")
    assert (daily(raw), warnings(raw)) == (dict.fromkeys(DAYS, nights), topics)


def test_a_bad_cell_among_origins_across_is_a_fault_and_a_lone_origin_is_not_offered_as_the_total(survey):
    assert survey("hotel,date,ESP,FRA\nA,2024-03-13,about 8,2\nA,2024-03-14,8,2\n").rejected.value.item() == "about 8"
    with pytest.raises(InputError) as stop:
        survey("hotel,date,ESP,Benelux\nA,2024-03-13,8,x\n")
    assert "ESP" not in advised(str(stop.value))


@pytest.mark.parametrize(("mark", "topics"), [(": c", ["origin without a figure"]), ("-", []), ("", [])])
def test_an_origin_marked_as_missing_beside_others_gets_a_warning(survey, mark, topics):
    assert warnings(survey(each_day(f"ESP,{mark}", "FRA,2"))) == topics
