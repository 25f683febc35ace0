"""Any bytes give a table or a named error, within a cap on time and memory.

The damage is seeded. FUZZ_ROUNDS and FUZZ_SEED make a longer or another search.
"""

import io
import json
import os
import random
import signal
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from scipy.io import savemat

from driver import call
from formats.records import LOG, plain, save, spell, workbook
from procident_core.formats.bundle_json import encode_bundle
from procident_core.formats.plant_table import read_plant_table
from procident_core.formats.read_options import ReadOptions
from procident_core.formats.reading import read_bundle
from procident_core.formats.source import Source
from procident_core.formats.stream import RowReader
from procident_core.values.findings import ProcidentError

ROUNDS, SEED = int(os.environ.get("FUZZ_ROUNDS", "75")), os.environ.get("FUZZ_SEED", "")
MOST_CPU_S, MOST_KB = 10, 500_000  # for one input: against runaways, not a measure of speed
SCRAPS = (
    b'"', b",", b";", b"\t", b"\n", b"\r", b" ", b"-", b".", b":", b"/", b"\0", b"\xff", b"e999",
    b"1e308", b"nan", b"99999999999999999999", b"PM", b"Z", b"+99:99", b"{", b"[", b"0", b"Time",
    b"\xd9\xa3", b"(h)", b"$RT_OFF$", b"Quality", b"=", b"}", b"]", b"null", b"Name", b"0x",
    b"\\ud800", "上午".encode(), b" -> ", b"Mode", b"StatusCode",
)  # fmt: skip


def damaged(content, dice):
    content = bytearray(content)
    for _ in range(dice.choice([1, 2, 5, 20])):
        at = int(len(content) * dice.random() ** 2)
        match dice.randrange(6):
            case 0:
                del content[at : at + dice.choice([1, 5, 40, 10**6])]
            case 1:
                content[at:at] = content[dice.randrange(len(content) + 1) :][:60]
            case 2:
                content = content.replace(dice.choice(SCRAPS), dice.choice(SCRAPS))
            case 3 if len(content) < 20_000:  # which finds patterns that take quadratic time
                content[at:at] = content[at : at + dice.choice([1, 2, 9])] * dice.choice([30, 3000])
            case _:
                content[at : at + dice.randrange(2)] = dice.choice(SCRAPS)
    return bytes(content)


@contextmanager
def capped():
    if sys.platform != "linux":
        yield
        return
    import resource

    def stop(*_):
        pytest.fail(f"one input took {MOST_CPU_S} s of CPU")

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, MOST_CPU_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
    assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak < MOST_KB


def as_log(content):
    bundle = read_bundle([Source("log", content)], ReadOptions())
    if bundle.signals and bundle.data:
        bundle.plant_data().pieces(*bundle.signals.pv)
    json.loads(encode_bundle(bundle))


def survives(content, parse=as_log):
    """Whether it could be read. Anything but a result or an error with a hint fails the test."""
    try:
        with capped():
            try:
                parse(content)
            except ProcidentError as error:
                assert error.finding.hint
                return False
    except BaseException as error:
        error.add_note(f"The input is in {Path(save(content)).resolve()}: {content[:500]!r}")
        raise
    return True


SHORT = LOG[20:52]
TEXTS = {
    "iso": plain(SHORT),
    "american": plain(SHORT, "%m/%d/%Y %I:%M:%S %p"),
    "zoned": plain(SHORT, "%d.%m.%Y %H:%M:%S.%f+02:00").replace(",", ";"),
    "clock": plain(SHORT, "%H:%M:%S"),
    "blanks": spell(["Title", "t (s)  u  y"], "{time} {op} {pv}", SHORT),
    "long": spell("Tag,Time,Value,Quality", "PV,{at},{pv},192\nOP,{at},{op},192", SHORT),
    "pairs": spell("PV Time,PV ValueY,OP Time,OP ValueY", '"{at}",{pv},"{at}",{op}', SHORT),
    "labview": spell(
        ["LabVIEW Measurement\t", "X_Columns\tNo", "Delta_X\t4", "X_Value\tOP\tPV"],
        "\t{op}\t{pv}",
        SHORT,
    ),
    "modes": spell("t,op,pv,mode,StatusCode", "{time},{op},{pv},8,0x00000000", SHORT),
    "chinese": plain(SHORT, "%Y/%m/%d 下午 %I:%M:%S"),
    "labelled": spell(["ready"], "{at:%H:%M:%S}.000 -> t: {time} op={op} %, pv:{pv}", SHORT),
    "scope": spell(
        ["Name\tOP\tName\tPV", "SampleTime[ms]\t4\tSampleTime[ms]\t4"],
        "{time}\t{op}\t{time}\t{pv}",
        SHORT,
    ),
    "influx": spell(
        ["#group,false,true,false,false,true,true", ",table,_start,_time,_value,_field,loop"],
        ",0,2025-06-14T00:00:00Z,{at}Z,{pv},pv,A\n,1,2025-06-14T00:00:00Z,{at}Z,{op},pv,B",
        SHORT,
    ),
    "json lines": spell([], '{{"t":{time},"loop":{{"op":{op},"pv":[{pv}]}}}}', SHORT),
    **{
        f"json {way}": SHORT.iloc[:, :3].to_json(orient=way)
        for way in ("columns", "split", "table")
    },
}


@pytest.mark.parametrize("shape", TEXTS)
def test_damaged_exports(shape):
    dice = random.Random(shape + SEED)
    assert survives(TEXTS[shape].encode())
    for _ in range(ROUNDS // 5):
        survives(damaged(TEXTS[shape].encode(), dice))


def test_noise_and_scraps():
    dice = random.Random(SEED)
    for _ in range(ROUNDS):
        assert not survives(dice.randbytes(dice.randrange(300)))
        survives(b"".join(dice.choices([*SCRAPS, *[b"\n", b",", b"1", b"2"] * 9], k=150)))


def any_json(dice, depth=0):
    keys = ["t", "time", "op", "pv", "name", "value", "index", "columns", "data", "", "0"]
    match dice.randrange(4) if depth < 4 else 0:
        case 0:
            return dice.choice([None, True, 1.5, 10**400, "op", "2025-06-14 10:00", [], {}])
        case 1:
            return list(range(dice.choice([1, 3, 12])))
        case 2:
            some = [any_json(dice, depth + 1) for _ in range(dice.choice([1, 2]))]
            return some * dice.choice([1, 6])
    return {key: any_json(dice, depth + 1) for key in dice.sample(keys, dice.randrange(1, 5))}


def test_json_of_any_shape():
    dice = random.Random(SEED)
    outcomes = {survives(json.dumps(any_json(dice)).encode()) for _ in range(3 * ROUNDS)}
    assert outcomes == {True, False}
    assert not survives(b"[" * 10**5) and not survives(b'{"a":' * 900 + b"1" + b"}" * 900)


def as_stream(content):
    first, *lines = content.decode(errors="replace").split("\n")
    list(map(RowReader(first, ReadOptions(), ()).read, lines))


def as_plant(content):
    read_plant_table(Source("plant", content))


@pytest.mark.parametrize(
    "parse, text",
    [
        (as_stream, TEXTS["american"]),
        (as_stream, TEXTS["modes"]),
        (as_plant, "sp,gain,tau_s,delay_s\n" + "".join(f"{n},2,40,8\n" for n in range(9))),
    ],
    ids=["dates", "numbers", "plant"],
)
def test_damaged_streams_and_plant_tables(parse, text):
    dice = random.Random(SEED)
    assert {survives(damaged(text.encode(), dice), parse) for _ in range(ROUNDS)} == {True, False}


@pytest.mark.parametrize("form", ["json", "parquet"])
def test_damaged_bundles(form):
    content = call(f"inspect {save(plain(SHORT))} --format {form}").stdout
    dice = random.Random(form + SEED)
    assert survives(content)
    assert False in {survives(damaged(content, dice)) for _ in range(ROUNDS)}


def test_rows_that_are_not_base64_are_called_damaged():
    bundle = json.loads(call(f"inspect {save(plain(SHORT))} --format json").stdout)
    bundle["data"] = dict.fromkeys(bundle["data"], "not base64!")
    done = call("fit fopdt", json.dumps(bundle).encode(), exit=3)
    assert "rows in the bundle are damaged" in done.stderr


@pytest.mark.parametrize(
    "edit",
    [{"dt_s": 0}, {"dt_s": -1}, {"pv": ["gone"]}, {"start": "then"}, {"columns": []}],
    ids=str,
)
def test_a_bundle_whose_parts_disagree(edit):
    document = json.loads(call(f"inspect {save(plain(SHORT))}").stdout)
    document["signals"] |= edit
    done = call("fit fopdt --until 100 --format csv", json.dumps(document).encode(), exit=3)
    assert "error[unreadable]" in done.stderr


def test_damaged_workbooks():
    book = zipfile.ZipFile(
        io.BytesIO(workbook(Data=[["t", "op", "pv"], *SHORT.values[:, :3].tolist()]))
    )
    dice, outcomes = random.Random(SEED), set()
    for _ in range(ROUNDS // 25):
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as copy:
            for name in sorted({*book.namelist()} - {"docProps/core.xml"}):  # it has the clock
                part = book.read(name)
                copy.writestr(
                    zipfile.ZipInfo(name), damaged(part, dice) if "sheet1" in name else part
                )
        outcomes |= {survives(stream.getvalue()), survives(damaged(stream.getvalue(), dice))}
    assert False in outcomes


@pytest.mark.parametrize("kind", ["xls", "xlsb", "ods", "mat"])
def test_damaged_binary_files(kind):
    """Each starts a process, so there are few. Bytes change in place, so that the sizes hold."""
    savemat("log.mat", {"log": SHORT.iloc[:, :3].to_dict("list")})
    folder = Path() if kind == "mat" else Path(__file__).parent / "fixtures"
    whole = (folder / f"log.{kind}").read_bytes()
    dice = random.Random(kind + SEED)
    for _ in range(ROUNDS // 75):
        content = bytearray(whole)
        for at in dice.sample(range(len(whole)), 5):
            content[at] = dice.choice([0, 1, 127, 255])
        survives(bytes(content))
    assert not survives(whole[:300])
