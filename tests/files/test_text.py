"""Text as people save it."""

import numpy as np
import pytest

import sinespec
from sinespec._files.readers import table
from tests.truth import noise

VALUES = (noise(40, 2) * [1, 2000]).round(4)
TIMES = np.arange(40) / 8


def rows(separator=",", times=TIMES, spell=str):
    cells = ([spell(each) for each in row] for row in VALUES)
    return [
        separator.join(row if times is None else [spell(time), *row])
        for time, row in zip(TIMES if times is None else times, cells, strict=True)
    ]


def comma(value):
    return str(value).replace(".", ",")


def dated(pattern, step):
    start = np.datetime64("2024-02-27T23:59:58")
    return [(start + i * np.timedelta64(*step)).item().strftime(pattern) for i in range(40)]


@pytest.fixture
def read(tmp_path):
    def read(lines, codec="utf-8", end="\n", **options):
        path = tmp_path / "table.csv"
        path.write_bytes((end.join(lines) + end).encode(codec))
        (recording,) = sinespec.read(path, **options)
        return recording

    return read


HEAD = "time (s),left (µV),right (µV)"
SAME_TABLE = {
    "clean": [HEAD, *rows()],
    "semicolons": [HEAD.replace(",", ";"), *rows(";", spell=comma)],
    "quoted decimal commas": [HEAD, *rows(spell=lambda value: f'"{comma(value)}"')],
    "thousands": [HEAD, *rows(spell=lambda value: f'"{value:,}"')],
    "spaced thousands": [
        HEAD.replace(",", ";"),
        *rows(";", spell=lambda value: comma(f"{value:_}").replace("_", "\u00a0")),
    ],
    "tabs": [HEAD.replace(",", "\t"), *rows("\t")],
    "spaces": [HEAD.replace(",", "   "), *rows("", spell=lambda value: f"{value:14}")],
    "minus signs": [HEAD, *rows(spell=lambda value: str(value).replace("-", "\u2212"))],
    "full-width digits": [
        HEAD,
        *rows(spell=lambda value: "".join(chr(ord(c) + 0xFEE0) for c in str(value))),
    ],
    "an empty column": [HEAD + ",spare", *(row + "," for row in rows())],
    "titles": ["Run 7, second floor", "Operator,A. N.", "", ",,", HEAD, *rows()],
    "comments": ['# a "note', HEAD, *rows()[:9], "# paused, 2", *rows()[9:], "End of data"],
    "commented header": ["# " + HEAD, *rows()],
    "row of units": ["time,left,right", "s,µV,µV", *rows()],
    "empty rows": ["", HEAD, "", *rows()[:5], ",,", "", *rows()[5:], "", ""],
    "trailing separators": [line + "," for line in (HEAD, *rows())],
    "declared separator": ["sep=|", HEAD.replace(",", "|"), *rows("|")],
    "newest first": [HEAD, *rows()[::-1]],
    "milliseconds": [HEAD.replace("time (s)", "Time_ms"), *rows(times=1000 * TIMES)],
    "unix milliseconds": [
        HEAD.replace("time (s)", "timestamp"),
        *rows(times=1.7e12 + 1000 * TIMES),
    ],
    "index first": ["," + HEAD, *(f"{i},{row}" for i, row in enumerate(rows()))],
    "labels": [HEAD + ",state", *(row + ",eyes open" for row in rows())],
    "iso times": [HEAD, *rows(times=dated("%Y-%m-%dT%H:%M:%S.%fZ", (125, "ms")))],
    "clock past midnight": [HEAD, *rows(times=dated("%H:%M:%S.%f", (125, "ms")))],
    "date and time apart": [
        "date," + HEAD,
        *rows(times=dated("%d.%m.%Y,%H:%M:%S.%f", (125, "ms"))),
    ],
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_layouts(read, name):
    recording = read(SAME_TABLE[name])
    np.testing.assert_array_equal(recording.data, VALUES.T)
    assert (recording.fs, recording.channels, recording.units) == (
        8,
        ("left", "right"),
        ("µV",) * 2,
    )


@pytest.mark.parametrize(
    "codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, codec, end):
    recording = read(SAME_TABLE["clean"], codec, end)
    np.testing.assert_array_equal(recording.data, VALUES.T)
    assert recording.units == ("µV", "µV")


def test_another_code_page_is_named(read):
    lines = ["t,левый,правый", *rows()]
    assert "--encoding" in read(lines, "cp1251").notes[0]
    assert read(lines, "cp1251", encoding="cp1251").channels == ("левый", "правый")


@pytest.mark.parametrize(
    ("lines", "options", "fs"),
    [
        (rows(), {}, 8),
        (rows(times=None), {"fs": 3}, 3),
        (["0,1", *rows(times=None)], {"fs": 3}, 3),
        (["sample,a,b", *rows(times=range(40))], {"fs": 3}, 3),
        (["Sample rate: 2.5 kHz", "a,b", *rows(times=None)], {}, 2500),
        (rows(times=(np.arange(40) / 128).round(3)), {}, 128),
        (rows(times=dated("%m/%d/%Y", (1, "D"))), {}, 1 / 86400),
        (rows(times=dated("%d %b %Y %H:%M", (1, "h"))), {}, 1 / 3600),
        (rows(" ", times=dated("%Y %m %d %H", (1, "h"))), {}, 1 / 3600),
        (["date,a,b", *rows(times=(45000 + np.arange(40) / 24).round(6))], {}, 1 / 3600),
        (["t,a,b", *rows(times=TIMES**2)], {"fs": 3}, 3),
    ],
)
def test_time_is_never_a_channel(read, lines, options, fs):
    recording = read(lines, **options)
    np.testing.assert_array_equal(recording.data, VALUES.T)
    assert recording.fs == pytest.approx(fs, rel=1e-12)


def test_one_column_with_decimal_commas(read):
    recording = read(["level", *map(comma, VALUES[:, 0])], fs=1)
    np.testing.assert_array_equal(recording.data, VALUES.T[:1])


def test_absent_rows_and_blank_cells_are_gaps(read):
    lines = rows()
    lines[0], lines[20], lines[21] = "0,#DIV/0!,-999", "2.5,NA,", "2.625,#N/A"
    lines[30] = ",1,2"
    recording = read([HEAD, *lines[:5], *lines[8:]], missing=-999)
    wanted = VALUES.T.copy()
    wanted[:, [0, 5, 6, 7, 20, 21, 30]] = np.nan
    np.testing.assert_array_equal(recording.data, wanted)
    assert any("4 of 40 samples are absent" in note for note in recording.notes)


def test_a_column_of_flags_marks_samples_missing(read):
    lines = [f"{row} {2 * (i == 9)}" for i, row in enumerate(rows(" "))]
    recording = read(lines, channels=3, missing="4=2", start=1, stop=4)
    np.testing.assert_array_equal(
        recording.data[0], np.where(np.arange(40) == 9, np.nan, VALUES[:, 1])[8:32]
    )


def test_a_unit_in_every_cell_is_the_unit_of_the_column(read):
    lines = [f"{1000 * t} ms,{a}m/s2,{b}" for t, (a, b) in zip(TIMES, VALUES, strict=True)]
    lines[5] = f"625 ms,NA,{VALUES[5, 1]}"
    recording = read(["time,left,right (V)", *lines])
    assert (recording.fs, recording.units) == (8, ("m/s2", "V"))
    wanted = VALUES.T.copy()
    wanted[0, 5] = np.nan
    np.testing.assert_array_equal(recording.data, wanted)


@pytest.mark.parametrize("spell", [str, comma])
def test_a_lone_column_with_its_unit_in_every_cell(read, spell):
    recording = read(["level", *(f"{spell(each)} mV" for each in VALUES[:, 0])], fs=1)
    assert (recording.channels, recording.units) == (("level",), ("mV",))
    np.testing.assert_array_equal(recording.data[0], VALUES[:, 0])


def test_day_or_month_first_is_asked_not_guessed(read):
    lines = rows(times=dated("%d/%m/%Y %H:%M", (1, "h")))
    lines = [
        line.replace("27/", "03/").replace("28/", "04/").replace("29/", "05/") for line in lines
    ]
    with pytest.raises(ValueError, match="day or the month first; give --date-order"):
        read(lines)
    assert read(lines, date_order="dmy").fs == pytest.approx(1 / 3600)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (rows(times=None), "no sample rate; give --fs"),
        (rows(times=range(40)), "no sample rate; give --fs"),
        ([HEAD, *rows(times=TIMES + 0.06 * (TIMES > 2))], "'time' is uneven at line 19"),
        ([HEAD, *rows(times=[f"T+{t}" for t in TIMES])], r"'time' is the time.* has 'T\+0.0'"),
        (
            [HEAD, *rows(times=[f"{t} s" if t else "0 ms" for t in TIMES])],
            "line 2 has '0 ms' in 'time'",
        ),
        ([HEAD, *rows()[:9], *rows()[8:]], "repeats at line 11"),
        ([HEAD, *rows()[:9], "1.125,oops,3", *rows()[10:]], "line 11 has 'oops' in 'left'"),
        ([HEAD, *rows()[:9], "1.125,1,2,3", *rows()[10:]], "line 11 has 4 cells"),
        ([HEAD, "0.0,about 1.5,3", *rows()[1:]], "line 2 has 'about 1.5' in 'left'"),
        (["level", "about 1.5", *map(str, VALUES[:, 0])], "line 2 has 'about 1.5' in 'level'"),
        ([HEAD, *rows(spell=lambda value: f"({-value})" if value < 0 else str(value))], r"has '\("),
        ([HEAD, *rows(), "900000,1,2"], "mostly gaps"),
        ([f"{i % 7},{i % 9 + 1}5" for i in range(40)], "decimal comma, or two; give --decimal"),
        ([f"{i}\t{i % 7 + 1},250" for i in range(40)], "decimals or thousands; give --decimal"),
        (["just some words"] * 20, "no column of numbers"),
        (["\x01\x02\x03"], "not text"),
    ],
)
def test_refusals_name_their_cause(read, lines, message):
    with pytest.raises(ValueError, match=f"table.csv: .*{message}"):
        read(lines)


def test_a_file_cut_in_its_last_row(tmp_path):
    (path := tmp_path / "cut.csv").write_text("\n".join(["t,a,b", *rows(), "5.0,0.1"]))
    with pytest.raises(ValueError, match=r"line 42 .* cut short"):
        sinespec.read(path)


PLAIN = rows(times=None)
INSTRUMENTS = {
    "several header lines": [
        '"TOA5","site","CR1000","1"',
        "TIMESTAMP,RECORD,left,right",
        "TS,RN,V,V",
        ",,Smp,Smp",
        *rows(
            times=[
                f"{at},{i + 900}" for i, at in enumerate(dated("%Y-%m-%d %H:%M:%S.%f", (125, "ms")))
            ]
        ),
    ],
    "a step above": [
        "Delta_X,0.125,0.125",
        "Y_Unit_Label,V,V",
        "X_Value,left,right",
        *("," + row for row in PLAIN),
    ],
    "a step in spare columns": [
        "X,left,right,Start,Increment,",
        "Sequence,V,V,-1,1.25e-1,",
        *(f"{i},{row}," for i, row in enumerate(PLAIN)),
    ],
    "legends": [
        '@ xaxis label "Time (ms)"',
        '@ s0 legend "left"',
        '@ s1 legend "right"',
        *rows(" ", 1000 * TIMES),
    ],
    "json, and a counter that goes round": [
        '# {"box": {"column": ["nSeq", "left", "right"], "sampling rate": 8}}',
        *rows("\t", np.arange(40) % 16),
    ],
    "a prefix": ["# Sampling Rate (Hz):= 8.0", "# Labels:= left\tright", *rows("\t", None)],
    "packet times": [
        "%Sample Rate = 8 Hz",
        "timestamp,left,right",
        *rows(times=1.7e12 + 500 * (np.arange(40) // 4)),
    ],
    "dotted times": [HEAD, *rows(times=dated("%Y-%m-%dT%H.%M.%S.%f", (125, "ms")))],
}


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_what_instruments_write(read, name):
    recording = read(INSTRUMENTS[name])
    np.testing.assert_array_equal(recording.data, VALUES.T)
    assert (recording.fs, recording.channels) == (8, ("left", "right"))


def test_settings_beside_the_data_vectors_and_wrapped_rows(read):
    beside = ["Record Length,40", "Source,CH1", "Vertical Units,V", *[","] * 37]
    recording = read(
        [f"{each},,{t},{x}" for each, t, x in zip(beside, TIMES, VALUES[:, 0], strict=True)]
    )
    assert (recording.fs, recording.channels, recording.units) == (8, ("CH1",), ("V",))
    np.testing.assert_array_equal(recording.data, VALUES.T[:1])
    np.testing.assert_array_equal(
        read([f"{t} ({a} {b})" for t, (a, b) in zip(TIMES, VALUES, strict=True)]).data, VALUES.T
    )
    wrapped = [" ".join(map(str, VALUES[i : i + 3, 0])) for i in range(0, 40, 3)]
    recording = read(["NPTS=  40, DT= .1250 SEC", *wrapped])
    np.testing.assert_array_equal(recording.data, VALUES.T[:1])
    assert recording.fs == 8


def test_an_index_or_a_node_in_brackets_is_no_unit(read):
    assert read(["t,gyro[0],V(out)", *rows()]).channels == ("gyro[0]", "V(out)")
    assert read(["t,p(psi),a[g]", *rows()]).units == ("psi", "g")


def test_fill_values_are_pointed_out_and_words_can_be_missing(read):
    lines = [HEAD, *rows()[:9], "1.125,-999.0,ERR", *rows()[10:]]
    recording = read(lines, missing="ERR")
    assert np.isnan(recording.data).sum() == 1
    assert "'left' has -999 far from" in recording.notes[0]


@pytest.mark.parametrize(
    ("times", "length"),
    [
        (np.cumsum(np.linspace(0.995, 1.005, 900)), 900),
        (np.arange(900) + 0.1 * noise(900), 900),
        (np.arange(900) + 50.43 * (np.arange(900) > 400), 950),
    ],
    ids=["drift", "jitter", "pause"],
)
def test_real_clocks(read, times, length):
    recording = read(
        ["time,x", *(f"{t / 100:.7f},{x}" for t, x in zip(times, noise(900), strict=True))]
    )
    assert recording.fs == pytest.approx(100, rel=1e-4)
    assert (recording.data.shape[1], np.isfinite(recording.data).sum()) == (length, 900)


def test_truly_uneven_times_are_refused(read):
    times = np.cumsum(np.random.default_rng(0).exponential(size=40))
    with pytest.raises(ValueError, match="uneven"):
        read([HEAD, *rows(times=times)])


@pytest.mark.parametrize("separator", [",", ";", " "])
def test_long_text_goes_to_the_compiled_parser_with_the_same_result(read, separator, monkeypatch):
    x, spell = noise(12000, 2).round(9), comma if separator == ";" else str
    lines = [
        "Title",
        separator.join("tab"),
        *(separator.join(map(spell, (i / 8, *row))) for i, row in enumerate(x)),
        "End of data",
    ]
    with monkeypatch.context() as patch:
        patch.delattr(table, "_read_cell_by_cell")
        recording = read(lines)
    np.testing.assert_allclose(recording.data, x.T, rtol=1e-15)
    assert (recording.fs, recording.channels) == (8, ("a", "b"))
    assert "line 12003 on" in recording.notes[0]
    for spoilt, message in (
        (f"9{separator}oops{separator}1", "has 'oops'"),
        (separator.join("1234"), "has 4 cells"),
    ):
        with pytest.raises(ValueError, match=f"line 6001 {message}"):
            read([*lines[:6000], spoilt, *lines[6001:]])


@pytest.mark.parametrize(
    "setting",
    [
        "Rate: 0.008 kHz",
        "Sampling Rate (kS/s),0.008",
        "Sample rate = 8e-6 MHz",
        "Sample rate: 8 samples/s",
        "Interval= 0.125 s",
        "125 msec/sample",
    ],
)
def test_a_stated_rate_in_any_unit(read, setting):
    assert read([setting, "a,b", *rows(times=None)]).fs == pytest.approx(8)


@pytest.mark.parametrize(
    ("header", "times", "step"),
    [
        ("MJD", 58000 + np.arange(40) / 48, 1800),
        ("Time", (44000 + np.arange(40) / 1440).round(9), 60),
        ("Time", [f"{i // 30:02}:{2 * i % 60:02}.5" for i in range(40)], 2),
        (
            "Year,DOY,Hr",
            [f"{2003 + i // 24},{1 if i > 23 else 365},{i % 24}" for i in range(40)],
            3600,
        ),
        ("DATE", dated("%Y%m%d", (1, "D")), 86400),
        ("TIMESTAMP", dated("%Y%m%d%H%M", (30, "m")), 1800),
        ("YYYYMMDD,HH", dated("%Y%m%d,%H", (1, "h")), 3600),
        ("time", [100000 + i // 15 * 100 + 4 * i % 60 for i in range(40)], 4),
        ("Time unit: ms\nTime", 5 * np.arange(40), 0.005),
        ("'Elapsed time'", [f"'0:{time:06.3f}'" for time in TIMES], 1 / 8),
        ("t1 (s)", TIMES, 1 / 8),
        ("Delta_X,0.333\nX_Value", (np.arange(40) / 3).round(6), 1 / 3),
        ("# probe,0,1\n# Time\n#", TIMES, 1 / 8),
    ],
)
def test_more_ways_to_tell_the_time(read, header, times, step):
    recording = read([header + ",a,b" * (header[-1] != "#"), *rows(times=times)])
    assert recording.fs == pytest.approx(1 / step, rel=1e-5)
    np.testing.assert_allclose(recording.data, VALUES.T)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("timestamp", 10**14 + 5 * 10**6 * np.arange(40) + (2e4 * noise(40)).astype(int)),
        ("TimeStep", 100 * np.arange(40)),
    ],
)
def test_ticks_and_iterations_are_not_seconds(read, header, times):
    with pytest.raises(ValueError, match="no sample rate"):
        read([f"{header},a,b", *rows(times=times)])
    assert read([f"{header},a,b", *rows(times=times)], fs=5).channels == ("a", "b")


def test_two_stated_rates_are_named_and_neither_is_taken(read):
    with pytest.raises(ValueError, match="states both 250 Hz and 1000 Hz"):
        read(["Original sampling rate: 1000", "Sampling rate: 250", "a,b", *rows(times=None)])


def test_a_row_of_sample_counts_is_no_sample(read):
    recording = read(["a,b", "80,80", *rows(times=None) * 2], fs=1)
    assert (recording.channels, recording.data.shape) == (("a", "b"), (2, 80))


def test_rows_are_channels_only_when_asked(read):
    lines = [",".join([name, *map(str, row)]) for name, row in zip("ab", VALUES.T, strict=True)]
    with pytest.raises(ValueError, match=r"2 rows of 40 numbers.*--axis"):
        read(lines, fs=8)
    recording = read(lines, fs=8, axis=1)
    assert recording.channels == ("a", "b")
    np.testing.assert_allclose(recording.data, VALUES.T)


def test_series_that_share_a_column_or_have_their_own_times_are_not_mixed(read):
    turns = [f"{i // 2},{'AB'[i % 2]},{value}" for i, value in enumerate(VALUES.ravel())]
    with pytest.raises(ValueError, match="take turns between the values of 'sensor'"):
        read(["time,sensor,value", *turns], fs=1)
    lines = ["t1 (s),a,t2 (s),b", *(f"{t},{a},{t / 2},{b}" for t, a, b in np.c_[TIMES, VALUES])]
    with pytest.raises(ValueError, match=r"0.125 s and 0.0625 s.*--time-column"):
        read(lines)
    assert read(lines, time_column="t2", channels="b").fs == 16
