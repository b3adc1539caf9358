"""Units, zones, times and layouts as publishers write them, each read back as the same known series."""

import numpy as np
import pandas as pd
import pytest
from helpers import refused, run

import solarboost_dist as sb

TIMES = pd.date_range("2024-06-13", periods=3 * 96, freq="15min")
POWER = np.round(np.maximum(0, np.sin((np.arange(3 * 96) % 96 / 4 - 6) / 12 * np.pi)) * 1234.5, 2)
STEP = pd.Timedelta("15min")


def table(header, row=lambda t, p: f"{t},{p}"):
    return "\n".join([header, *map(row, TIMES, POWER.tolist())]) + "\n"


def saved(folder, text, encoding="utf-8"):
    (folder / "power.csv").write_text(text, encoding)
    return folder / "power.csv"


def assert_known(file, zone="UTC", **options):
    found = sb.preview(power=file, options=sb.ReadOptions(**options))
    assert list(found["time"]) == list(TIMES.tz_localize(zone))
    np.testing.assert_allclose(found["power"], POWER, atol=1e-6)


@pytest.mark.parametrize(
    "heading, factor",
    [
        ("Power (kilowatts)", 1e3),
        ("Watts", 1e6),
        ("Generation (megawatthours)", 1 / 4),
        ("Erzeugung in Kilowattstunden", 250),
        ("powerKw", 1e3),
        ("power_k_w", 1e3),
        ("GenerationKWH", 250),
        ("Мощность (кВт)", 1e3),
        ("太陽光(キロワット)", 1e3),
        ("太陽光(百万kW)", 1e-3),
        ("功率/万千瓦", 0.1),
        ("发电量(万度)", 1 / 40),
        ("发电量（兆瓦时）", 1 / 4),
        ("Power (x1000 kW)", 1),
        ("Power (10⁴ kW)", 0.1),
        ("Solar (Tsd. kW)", 1),
        ("Solar [MWh/h]", 1),
        ("Roof 250 kWp (W)", 1e6),
        ("Inverter 2 kW", 1e3),
        ("瓦房店", 1),
        ("太陽能(瓩)", 1e3),
        ("太陽能(萬瓩)", 0.1),
        ("太陽能(千度)", 1 / 4),
        ("태양광 발전량(천kWh)", 1 / 4),
        ("태양광(만kW)", 0.1),
        ("태양광(킬로와트)", 1e3),
        ("인천 kW", 1e3),
        ("Выработка (тыс. кВт·ч)", 1 / 4),
        ("Solar (miles de kW)", 1),
    ],
)
def test_units_in_headings(tmp_path, heading, factor):
    assert_known(saved(tmp_path, table(f"time,{heading}", lambda t, p: f"{t},{p * factor:.9f}")))


@pytest.mark.parametrize(
    "above, below, factor",
    [
        ("Output in thousands of kW\n", "", 1),
        ("Solar output in kW; capacity in MW\n", "", 1e3),
        ("Plant of 5 MW\nUnit,kWh\n", "", 250),
        ("", "\nNote: all values in kW\n", 1e3),
        ("", "\nPrices are in EUR/MWh. The fleet passed 2 GW in May\n", 1),
    ],
)
def test_units_in_titles_and_notes(tmp_path, above, below, factor):
    assert_known(saved(tmp_path, above + table("time,Solar", lambda t, p: f"{t},{p * factor:.4f}") + below))


def test_units_in_cells_may_differ_from_row_to_row(tmp_path):
    text = table("time,power", lambda t, p: f"{t},{p} MW" if p > 500 else f"{t},{p * 1000:.0f}kW")
    assert_known(saved(tmp_path, text))


@pytest.mark.parametrize("heading", ["Yield (kW/kWp)", "GHI (W/m2)", "Solar (kW or MW)", "Solar (100 kW)"])
def test_a_unit_that_is_unclear_or_not_power_is_refused(tmp_path, heading):
    file = saved(tmp_path, table(f"time,{heading}", lambda t, p: f"{t},{p * 10:.1f}"))
    assert "--power-unit" in refused("preview", "--power", file)
    assert_known(file, power_unit="100kW")


@pytest.mark.parametrize(
    "form",
    [
        '="%Y-%m-%d %H:%M"',
        "%Y年%m月%d日 %H时%M分",
        "%Y/%m/%d 星期四 %H:%M",
        "%Y/%m/%d(木) %H:%M",
        "%Y년 %m월 %d일 %H:%M",
        "%Y%m%d:%H%M",
        "%d%b%Y:%H:%M:%S",
        "%d-%b-%y %I.%M.%S %p",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M %d/%m/%Y",
    ],
)
def test_ways_to_write_a_time(tmp_path, form):
    assert_known(saved(tmp_path, table("time,power", lambda t, p: f"{t:{form}},{p}")))


LAYOUTS = {
    "half days": ("时间,功率", lambda t, p: f"{t:%Y/%m/%d} {'上下'[t.hour // 12]}午 {t:%I:%M:%S},{p}"),
    "last second": ("time,power", lambda t, p: f"{t + pd.Timedelta('899s')},{p}"),
    "hour ending": (
        "Date,Hour,Interval,Solar",
        lambda t, p: f"{t:%Y-%m-%d},{t.hour + 1},{t.minute // 15 + 1},{p}",
    ),
    "hour starting": ("Date,Hour,Interval,Solar", lambda t, p: f"{t:%Y-%m-%d,%H},{t.minute // 15 + 1},{p}"),
    "day of year": ("Year,DOY,Time,Power", lambda t, p: f"{t:%Y,%j,%H:%M},{p}"),
    "part of day": ("Date,Time,Power", lambda t, p: f"{t:%Y-%m-%d},{(t.hour + t.minute / 60) / 24:.6f},{p}"),
    "merged dates": (
        "Date,Time,Power",
        lambda t, p: f"{f'{t:%Y-%m-%d}' * (t == t.normalize())},{t:%H:%M},{p}",
    ),
    "day number": ("Date,Time,Power", lambda t, p: f"{45456 + (t - TIMES[0]).days},{t:%H:%M},{p}"),
    "merged region": ("Region,Time,Power", lambda t, p: f"{'A' * (t == TIMES[0])},{t},{p}"),
    "subtotals": (
        "Date,Time,Power",
        lambda t, p: f"{t:%Y-%m-%d,%H:%M},{p}" + f"\n{t:%Y-%m-%d},Total,9999" * (f"{t:%H%M}" == "2345"),
    ),
    "quality flag": ("time,value,quality", lambda t, p: f"{t},{p},1"),
    "aligned": ("date        time   power", lambda t, p: f"{t:%Y-%m-%d %H:%M} {p:10.2f}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_with_a_row_for_each_time(tmp_path, layout):
    assert_known(saved(tmp_path, table(*LAYOUTS[layout])))


def test_a_few_chinese_characters_between_digits_settle_the_encoding(tmp_path):
    text = table("时间,出力(MW)", lambda t, p: f"{t:%Y年%m月%d日 %H时%M分},{p}")
    assert_known(saved(tmp_path, text, "gbk"))


@pytest.mark.parametrize(
    "name",
    [lambda i, t: f"power_{i + 1}", lambda i, t: f"P{t + STEP:%H%M}", lambda i, t: f"{t:%I:%M %p}"],
    ids=["numbered", "digits", "clock"],
)
def test_a_row_for_each_day(tmp_path, name):
    days = pd.DataFrame(POWER.reshape(3, 96), TIMES[::96].date, list(map(name, range(96), TIMES)))
    assert_known(saved(tmp_path, days.assign(Total=1).to_csv(index_label="date")))


@pytest.mark.parametrize("names", [[f"p{i + 1}" for i in range(96)], TIMES[:96].strftime("%H:%M")])
def test_a_days_columns_may_be_in_any_order(tmp_path, names):
    days = pd.DataFrame(POWER.reshape(3, 96), TIMES[::96].date, names).sort_index(axis=1, ascending=False)
    assert_known(saved(tmp_path, days.to_csv(index_label="date")))


def test_numbered_columns_are_regions_where_rows_are_not_days(tmp_path):
    wide = pd.DataFrame({f"p{i}": POWER for i in range(1, 25)}, TIMES)
    assert sb.preview(power=saved(tmp_path, wide.to_csv(index_label="time")))["region"].nunique() == 24


@pytest.mark.parametrize(
    ("line", "heading", "minutes"),
    [
        ("Timestamps mark the end of the interval", "time", 15),
        ("Time: period ending", "time", 15),
        ("Times give the beginning of each period", "time", 0),
        ("Times run from the start of the period to the end of the period", "time", 0),
        ("Values are sent at the time of the end of each hour", "Start time", 0),
    ],
)
def test_a_title_that_says_which_side_the_stamps_mark(tmp_path, line, heading, minutes):
    rows = table(f"{heading},power", lambda t, p: f"{t + pd.Timedelta(minutes=minutes)},{p}").split("\n")
    assert_known(saved(tmp_path, "\n".join(["Export", line, "", *rows])))


def test_a_column_for_each_day_or_month(tmp_path):
    days = pd.DataFrame(POWER.reshape(3, 96).T, TIMES[:96].time, TIMES[::96].date)
    assert_known(saved(tmp_path, days.to_csv(index_label="Time")))
    text = "单位:万千瓦\n地市,2024年1月,2024年2月\n济南,1.5,2\n青岛,3,4\n合计,4.5,6\n"
    found = sb.preview(capacity=saved(tmp_path, text))
    assert found.groupby("region")["capacity"].agg(list).to_dict() == {"济南": [15, 20], "青岛": [30, 40]}
    assert list(found["time"].dt.month) == [1, 2, 1, 2]


def test_a_total_is_not_summed_with_its_parts(tmp_path):
    file = saved(tmp_path, table("time,North,South,Total", lambda t, p: f"{t},{p / 4},{p * 3 / 4},{p}"))
    assert_known(file, region="all")
    assert_known(file, power_column="Total")


def test_only_keeps_the_rows_asked_for(tmp_path):
    file = saved(tmp_path, table("time,Fuel,MW", lambda t, p: f"{t},Wind,77\n{t},Solar,{p}"))
    assert "--only" in refused("preview", "--power", file)
    assert "'Wind', 'Solar'" in refused("preview", "--power", file, "--only", "Fuel=Coal")
    assert_known(file, only="fuel=solar")


def test_a_running_total_is_noticed_and_can_be_read(tmp_path):
    counter = pd.Series(5e4 + np.r_[0, POWER.cumsum() * 250], TIMES.append(TIMES[-1:] + STEP), name="kWh")
    file = saved(tmp_path, counter.to_csv(index_label="time"))
    assert "--power-kind counter" in run("preview", "--power", file).stderr
    assert_known(file, power_kind="counter")
    assert "counter" not in run("preview", "--power", saved(tmp_path, table("time,kWh"))).stderr


@pytest.mark.parametrize(
    "header, suffix, given, zone",
    [
        ("Time (UTC+8),power", "", None, "Asia/Shanghai"),
        ("Time (UTC +08:00),power", "", "Asia/Tokyo", "Asia/Shanghai"),
        ("北京时间,power", "", None, "Asia/Shanghai"),
        ("MTU (CET/CEST),power", "", None, "Europe/Berlin"),
        ("MTU (CET),power", "", "Europe/Berlin", "Europe/Berlin"),
        ("Time (GMT/BST),power", "", None, "Europe/London"),
        ("datetime_gmt,power", "", "Europe/London", "UTC"),
        ("All times in UTC\ntime,power", "", "Europe/Berlin", "UTC"),
        ("Exported 2024-07-01 10:00 UTC\ntime,power", "", "Europe/Berlin", "Europe/Berlin"),
        ("time,Zeitzone,power", ",CEST", None, "Europe/Berlin"),
        ("time,timezone,power", ",UTC", "Europe/Berlin", "UTC"),
        ("time,utc_offset,power", ",5.5", None, "Asia/Kolkata"),
        ("time,power", " Europe/Berlin", None, "Europe/Berlin"),
        ("time,power", "+02:00[Europe/Berlin]", None, "Europe/Berlin"),
        ("time,power", " CST", "Asia/Shanghai", "Asia/Shanghai"),
        ("time,power", " CDT", "America/Chicago", "America/Chicago"),
    ],
)
def test_the_zone_that_a_file_states(tmp_path, header, suffix, given, zone):
    assert_known(saved(tmp_path, table(header, lambda t, p: f"{t}{suffix},{p}")), zone, timezone=given)


def test_a_zone_that_leaves_summer_time_open_is_never_guessed_in_silence(tmp_path):
    assert "--power-timezone" in refused("preview", "--power", saved(tmp_path, table("Time (CET),power")))
    file = saved(tmp_path, table("Time (UTC+1),power"))
    said = run("preview", "--power", file, "--timezone", "Europe/Berlin").stderr
    assert "warning" in said and "Europe/Berlin (the heading says +01:00; see --power-timezone)" in said
    assert_known(file, "+01:00", timezone="Europe/Berlin", power_timezone="+01:00")
