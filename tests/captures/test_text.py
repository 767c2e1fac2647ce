"""Oscilloscope CSV in its many shapes, and LVM. Each holds the same 300 samples at 2 kHz."""

import numpy as np
import pytest

from primetone import InputError, read_capture

VOLTS = np.round(np.sin(0.37 * np.arange(300)), 4)


def rows(template, first=0, last=300):
    return "".join(
        template.format(
            n=n, t=n / 2000, ms=n / 2, us=n * 500, before=n / 2000 - 0.05, v=VOLTS[n], w=-VOLTS[n]
        )
        + "\n"
        for n in range(first, last)
    )


PLAIN = "Time (s),CH1 (V),CH2 (V)\n" + rows("{t},{v},{w}")
LVM_HEAD = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n"
    "X_Columns\t{}\n***End_of_Header***\t\n\t\n"
)
LVM_SEGMENT = (
    "Channels\t1\t\nSamples\t{}\t\nX0\t{}\t\nDelta_X\t0.000500\t\n"
    "***End_of_Header***\t\t\nX_Value\tVoltage\tComment\n"
)
SHAPES = {
    "plain": PLAIN,
    "no header": rows("{t},{v}"),
    "quoted, with CRLF": '"t","a, b"\r\n' + rows('"{t}","{v}"\r'),
    "old line ends": PLAIN.replace("\n", "\r"),
    "spaces": "# t  v\n" + rows("  {before:+.6e}   {v:+.4e}"),
    "tabs and a unit in the name": "Time [ms]\tU\n" + rows("{ms}\t{v}"),
    "unit row": "Time,Channel A\n(us),(V)\n\n" + rows("{us},{v}"),
    "preamble": "Model,XY 100\nFirmware,1.2\nRecord Length,300\n\nTIME,CH1\n"
    + rows("{before:.4e},{v}"),
    "index with start and increment": "X,CH1,Start,Increment,\nSequence,Volt,-1.0e-2,5.0e-04,\n"
    + rows("{n},{v},"),
    "rate in the preamble": "Sample Rate: 2 kHz\nindex,value\n" + rows("{n},{v}"),
    "one column": "# sample_rate = 2000\n" + rows("{v}"),
    "metadata beside the data": "Record Length,3.0e+02,,0,0.0,\n"
    + rows("Sample Interval,5.0e-04,,{t},{v},", 1, 2)
    + rows(",,,{t},{v},", 2),
    "date-times": "Timestamp,Value\n" + rows("2024-03-05T10:00:00.{us:06d},{v}"),
    "date and time columns": "Date;Time;U\n" + rows("05.03.2024;10:00:00.{us:06d};{v}"),
    "months by name": "Timestamp,Value\n" + rows("5 March 2024 10:00:00.{us:06d},{v}"),
    "decimal commas": "Zeit;Kanal A\n(ms);(V)\n" + rows("{ms:.2f};{v:.4f}").replace(".", ","),
    "empty first rows": "x-axis,1\nsecond,Volt\n-0.001,\n-0.0005,\n" + rows("{t},{v}"),
    "a footer": PLAIN + "\nEnd of data\n",
    "lvm": LVM_HEAD.format("One") + LVM_SEGMENT.format(300, 0) + rows("{t:.6f}\t{v}"),
    "lvm without times": LVM_HEAD.format("No") + LVM_SEGMENT.format(300, 0) + rows("\t{v}"),
    "lvm in segments": LVM_HEAD.format("One")
    + LVM_SEGMENT.format(100, 0)
    + rows("{t:.6f}\t{v}", 0, 100)
    + "\t\n"
    + LVM_SEGMENT.format(200, 0.05)
    + rows("{t:.6f}\t{v}", 100),
}


@pytest.fixture
def read(tmp_path):
    def read(text, written_as="utf-8", **options):
        (tmp_path / "a.txt").write_bytes(text.encode(written_as))
        return read_capture(tmp_path / "a.txt", **options)

    return read


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(read, shape):
    capture = read(SHAPES[shape])
    np.testing.assert_allclose(capture.samples, VOLTS, atol=1e-12)
    assert capture.sample_rate == pytest.approx(2000, rel=1e-6)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp437"]
)
def test_encodings(read, encoding):
    capture = read("Time (\u00b5s),U (\u00b0C)\n" + rows("{us},{v}"), encoding)
    assert (capture.sample_rate, len(capture.samples)) == (2000, 300)


def test_channels_by_name_number_or_as_iq(read):
    for channel in ("CH2 (V)", "ch2", 1):
        capture = read(PLAIN, channel=channel)
        assert (capture.channel, capture.samples.tolist()) == ("CH2 (V)", (-VOLTS).tolist())
    np.testing.assert_allclose(read(PLAIN, channel="iq").samples, VOLTS - 1j * VOLTS)


@pytest.mark.parametrize("style", ["{:.3f}", "{:.3e}"])
def test_the_rate_is_fitted_over_stamps_that_are_rounded_and_repeat(read, style):
    text = "t,v\n" + "".join(f"{style.format(n / 3217.5)},{n % 7}\n" for n in range(20_000))
    assert read(text).sample_rate == pytest.approx(3217.5, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "cause", "cure", "length"),
    [
        (
            "t,v\n" + rows("{t},{v}", 0, 100) + rows("{t},{v}", 110),
            "gap .* line 102.*--partial",
            {"partial": True},
            190,
        ),
        (
            "t,v\n" + rows("{t},{v}", 0, 99) + "0.0495,\n" + rows("{t},{v}", 100),
            "gap.*--partial",
            {"partial": True},
            200,
        ),
        (
            SHAPES["preamble"].replace("Length,300", "Length,900"),
            "truncated.*--partial",
            {"partial": True},
            300,
        ),
        ("volts\n" + rows("{v}"), "--sample-rate", {"sample_rate": 5}, 300),
        ("t,A,A\n" + rows("{t},{v},{w}"), "fits 2", {"channel": 1}, 300),
    ],
    ids=["gap", "hole", "truncated", "no rate", "ambiguous"],
)
def test_a_fault_is_named_with_the_option_that_settles_it(read, text, cause, cure, length):
    with pytest.raises(InputError, match=cause):
        read(text, **({"channel": "A"} if "channel" in cure else {}))
    assert len(read(text, **cure).samples) == length


@pytest.mark.parametrize("row", [0, 200])
def test_a_word_among_the_numbers_is_placed(read, row):
    with pytest.raises(InputError, match=f"line {row + 2} has 'oops'"):
        read("t,v\n" + rows("{t},{v}", 0, row) + f"{row / 2000},oops\n" + rows("{t},{v}", row + 1))
