"""One small file of each format, built from the format's own layout. Each holds VOLTS at RATE."""

import bz2
import gzip
import io
import json
import lzma
import struct
import tarfile
import zipfile

import numpy as np

RATE, COUNT, HZ, STEP = 500, 1000, 61.7, 1e-4
TIMES = np.arange(COUNT) / RATE
CODES = np.round(8000 * np.cos(2 * np.pi * HZ * TIMES + 1)).astype("<i2")
VOLTS = CODES * STEP
SPECIMENS = {}


def specimen(name, format, unit=None):
    """The function returns the file's content, or that of several files by their suffixes."""

    def register(make):
        SPECIMENS[name] = make, format, unit
        return make

    return register


def save(path, content):
    for suffix, data in (content if isinstance(content, dict) else {path.suffix: content}).items():
        path.with_suffix(suffix).write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def lines(heading, template, *columns):
    rows = (template.format(*row) for row in zip(*columns, strict=True))
    return "\n".join([*([heading] if heading else []), *rows, ""])


def zip_of(members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)

    return written(write)


@specimen("a.csv", "csv", "V")
def table():
    return lines("Time (s),Probe (V)", "{:.3f},{:.4f}", TIMES, VOLTS).encode()


specimen("a.csv.gz", "csv", "V")(lambda: gzip.compress(table()))
specimen("a.csv.bz2", "csv", "V")(lambda: bz2.compress(table()))
specimen("a.csv.xz", "csv", "V")(lambda: lzma.compress(table()))
specimen("a.zip", "csv", "V")(lambda: zip_of({"run/a.csv": table(), "__MACOSX/._a.csv": "?"}))
specimen("a.json", "json")(lambda: json.dumps({"fs": RATE, "probe": VOLTS.tolist()}))
specimen("a.jsonl", "json")(lambda: lines("", '{{"time": {}, "u": {}}}', TIMES, VOLTS))
specimen("a.npz", "npz")(lambda: written(lambda file: np.savez(file, probe=VOLTS, fs=RATE)))
specimen("a_500sps.f64", "raw")(VOLTS.tobytes)


@specimen("a.lvm", "lvm", "V")
def _():
    heading = (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\n***End_of_Header***\t\n\t\n"
        "Channels\t1\t\nY_Unit_Label\tVolts\t\nDelta_X\t0.002\t\n***End_of_Header***\t\t\n"
        "X_Value\tProbe\tComment"
    )
    return lines(heading, "{:.6f}\t{:.6f}", TIMES, VOLTS)


@specimen("a.wav", "wav", "FS")
def _():
    import soundfile

    return written(lambda file: soundfile.write(file, VOLTS, RATE, "DOUBLE", format="WAV"))


@specimen("a.mat", "mat")
def _():
    import scipy.io

    return written(lambda file: scipy.io.savemat(file, {"probe": VOLTS, "fs": RATE}))


@specimen("user_block.dat", "hdf5", "V")
def _():
    import h5py

    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=1024) as file:
            file["probe"] = CODES
            file["probe"].attrs.update(XInc=1 / RATE, YInc=STEP, YOrg=0.0, YUnits="Volt")

    return written(write)


@specimen("scaled_by_its_group.tdms", "tdms", "V")
def _():
    from nptdms import ChannelObject, GroupObject, TdmsWriter

    scale = {"Scale_Type": "Linear", "Linear_Slope": STEP, "Linear_Y_Intercept": 0.0}
    group = {f"NI_Scale[0]_{key}": value for key, value in scale.items()}
    own = {"wf_increment": 1 / RATE, "unit_string": "V"}

    def write(buffer):
        with TdmsWriter(buffer) as file:
            channel = ChannelObject("run", "probe", CODES, own)
            file.write_segment([GroupObject("run", group | {"NI_Number_Of_Scales": 1}), channel])

    return written(write)


@specimen("a.sigmf-meta", "sigmf")
def sigmf(captures=(), samples=VOLTS, **fields):
    fields = {"datatype": "rf64_le", "sample_rate": RATE, "version": "1.2.0"} | fields
    overall, *each = ({f"core:{k}": v for k, v in part.items()} for part in (fields, *captures))
    return {
        ".sigmf-meta": json.dumps({"global": overall, "captures": each}).encode(),
        ".sigmf-data": samples.tobytes(),
    }


@specimen("a.sigmf", "sigmf")
def _():
    def write(buffer):
        with tarfile.open(fileobj=buffer, mode="w") as archive:
            for suffix, data in sigmf().items():
                member = tarfile.TarInfo(f"a/a{suffix}")
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))

    return written(write)


@specimen("a.sr", "sigrok")
def _():
    chunks = {
        f"analog-1-1-{n}": part.tobytes()
        for n, part in enumerate(VOLTS.astype("<f4").reshape(20, -1), 1)
    }
    notes = "[global]\n[device 1]\ntotal analog=1\nanalog1=Probe\nsamplerate=500 Hz\n"
    return zip_of({"version": "2", "metadata": notes} | dict(sorted(chunks.items())))


@specimen("unsigned.isf", "isf", "V")
def _():
    preamble = (
        f':WFMP:BYT_N 2;ENC BIN;BN_F RP;BYT_O LSB;NR_P {COUNT};PT_F Y;XUN "s";XIN 2.0E-3;YUN "V";'
        f"YMU 100.0E-6;YOF 32.768E+3;YZE 0.0;:CURV #4{2 * COUNT}"
    )
    return preamble.encode() + (CODES.astype(int) + 2**15).astype("<u2").tobytes()


@specimen("keysight.bin", "scope", "V")
def _():
    data, interval = VOLTS.astype("<f4").tobytes(), 1 / RATE
    waveform = struct.pack(
        "<5if3d2i16s16s24s16sdI",
        *(140, 1, 1, COUNT, 1, COUNT * interval, 0, interval, 0, 2, 1),
        *(b"", b"", b"DSO-X 1102G:CN00000000", b"1", 0, 0),
    )
    body = waveform + struct.pack("<ihhi", 12, 1, 4, len(data)) + data
    return b"AG10" + struct.pack("<ii", 12 + len(body), 1) + body


def comtrade(kind, data):
    stamp = "05/03/2021,10:00:00.000000"
    settings = (
        f"bay,relay,1999\n1,1A,0D\n1,Probe,,,V,{STEP},0,0,-32767,32767,1,1,S\n60\n1\n"
        f"{RATE},{COUNT}\n{stamp}\n{stamp}\n{kind}\n1\n"
    )
    return {".cfg": settings, ".dat": data}


@specimen("text.cfg", "comtrade", "V")
def _():
    return comtrade("ASCII", lines("", "{},{:.0f},{}", range(1, COUNT + 1), TIMES * 1e6, CODES))


@specimen("binary.dat", "comtrade", "V")
def binary_comtrade():
    rows = (struct.pack("<IIh", n + 1, 2000 * n, code) for n, code in enumerate(CODES))
    return comtrade("BINARY", b"".join(rows))


@specimen("a.uff", "uff", "V")
def _():
    def axis(kind, label, unit):
        return f"{kind:10}{0:5}{0:5}{0:5} {label:20} {unit:20}"

    place = f" {'NONE':10}{1:10}{1:4}"
    rows = [
        *("    -1", "    58", "Probe", "NONE", "NONE", "NONE", "NONE"),
        f"{1:5}{0:10}{0:5}{0:10}{place}{place}",
        f"{2:10}{COUNT:10}{1:10}{0:13.5E}{1 / RATE:13.5E}{0:13.5E}",
        *(axis(17, "Time", "s"), axis(1, "Probe", "V"), *[axis(0, "NONE", "NONE")] * 2),
        *("".join(f"{v:13.5E}" for v in VOLTS[n : n + 6]) for n in range(0, COUNT, 6)),
    ]
    return "".join(f"{row:80}\n" if row == "    58" else f"{row}\n" for row in [*rows, "    -1"])


def european(kind, **options):
    import edfio

    signal = getattr(edfio, f"{kind}Signal")(
        VOLTS,
        RATE,
        label="Probe",
        physical_dimension="V",
        physical_range=(-1, 1),
        digital_range=(-10000, 10000),
    )
    return getattr(edfio, kind)([signal], **options).to_bytes()


specimen("a.edf", "edf", "V")(lambda: european("Edf"))
specimen("a.bdf", "edf", "V")(lambda: european("Bdf"))


@specimen("a.mseed", "miniseed")
def miniseed(first=0, end=COUNT):
    """Version 2 records of 512 bytes: the fixed header, blockette 1000 and 50 doubles."""

    def record(n):
        second, fraction = divmod(n * 10_000 // RATE, 10_000)
        header = struct.pack(
            ">8s12sHHBBBxHHhh4BiHH",
            *(b"%06dD " % (n + 1), b"STA  00HHZXX", 2020, 40, 0, 0, second, fraction),
            *(50, RATE, 1, 0, 0, 0, 1, 0, 64, 48),
        )
        blockette = struct.pack(">HHBBBx8x", 1000, 0, 5, 1, 9)
        return (header + blockette + VOLTS[n : n + 50].astype(">f8").tobytes()).ljust(512, b"\0")

    return b"".join(map(record, range(first, end, 50)))


@specimen("a.parquet", "parquet")
def _():
    import pyarrow.parquet

    stamps = np.datetime64("2022-05-01", "us") + np.arange(COUNT) * (10**6 // RATE)
    columns = pyarrow.table({"when": stamps, "probe": VOLTS})
    return written(lambda file: pyarrow.parquet.write_table(columns, file))


@specimen("a.xlsx", "xlsx", "V")
def workbook(last_row=COUNT + 1):
    def text(place, value):
        return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'

    numbers = '<row r="{0}"><c r="A{0}"><v>{1}</v></c><c r="B{0}"><v>{2}</v></c></row>'
    heading = f'<row r="1">{text("A1", "Time (ms)")}{text("B1", "Probe (V)")}</row>'
    rows = lines(heading, numbers, [*range(2, COUNT + 1), last_row], TIMES * 1000, VOLTS)
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = (
        f'<Relationships><Relationship Id="r1" Type="{kinds}/{{}}" Target="{{}}"/></Relationships>'
    )
    sheets = '<sheets><sheet name="Run" sheetId="1" r:id="r1"/></sheets>'
    return zip_of(
        {
            "_rels/.rels": link.format("officeDocument", "xl/workbook.xml"),
            "xl/workbook.xml": f'<workbook xmlns:r="{kinds}">{sheets}</workbook>',
            "xl/_rels/workbook.xml.rels": link.format("worksheet", "worksheets/sheet1.xml"),
            "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
        }
    )
