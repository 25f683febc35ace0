"""What the report says, on the page and in Markdown, and the command that writes it."""

import base64
import html
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import truth
from driver import SAMPLES, call, run, write, write_model
from procident_core.report.blocks import Chart, Grid, Panel, Section, Series, Shade
from procident_core.report.markdown import render_markdown
from procident_core.report.page import render_page
from procident_core.values.bundle import Bundle

GIVEN = "--model K=2,T=40,L=8"


def sample(name):
    return shlex.quote(str(SAMPLES / f"{name}.csv"))


FIT = f"fit fopdt {sample('heater')}"


def words(markup):
    markup = re.sub(r"(?s)<(style|script|svg)\b.*?</\1>", "", markup)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def opening(pipeline, exit=0):
    """The words of a page down to its table of contents."""
    page = call(f"{pipeline} --format html", exit=exit).text
    return words(page[page.index("<main>") : page.index("<nav")])


@pytest.fixture
def still():
    """A log in which OP never moves."""
    return write({"time": range(300), "op": 40, "pv": np.sin(np.arange(300))}, "still.csv")


@pytest.mark.parametrize(
    ("pipeline", "headline"),
    [
        (FIT, "The model is fit to tune on"),
        (f"{FIT} | tune robust", "These settings are ready to use"),
        (f"{FIT} | tune robust --controller kc=0.3,ti_s=200", "Change to these settings"),
        (f"{FIT} | tune robust --controller kc=3.5,ti_s=60", "Change to these settings They calm"),
        (f"{FIT} | tune robust --controller kc=1.4,ti_s=62", "The present settings will do"),
        (f"{FIT} | tune robust --controller kc=30,ti_s=60", "Use these settings with care"),
        (f"{FIT} | tune robust --ms 2.4", "Use these settings with care Ms is 2.4"),
        (f"{FIT} | tune zn", "Do not use these settings"),
        (f"{FIT} | tune mdpid", "This design is sound on the model A standard PID block cannot"),
        (f"tune simc {GIVEN}", "These settings are only as good as the model"),
        (
            f"tune simc {GIVEN} | simulate --plant K=20,T=40,L=8",
            "Use these settings with care On the other",
        ),
        (f"simulate {GIVEN} --controller kc=9,ti_s=9", "The simulated loop is unstable"),
        (f"diagnose {sample('sticky-valve')}", "Repair the valve before tuning"),
        (f"diagnose {sample('routine')}", "The loop is steady"),
    ],
)
def test_the_verdict_comes_first(pipeline, headline):
    assert opening(pipeline).startswith(headline)


def test_a_cycle_that_sound_settings_cannot_cause_is_not_blamed_on_them(rng):
    upstream = np.sin(np.arange(6000) / 50) + rng.normal(0, 0.05, 6000)
    loop = truth.closed_loop(truth.lags(2, 40, delay=8), 1.1, 28, np.zeros(6000), upstream)
    text = opening(f"diagnose {write(loop)} | tune robust - {GIVEN} --controller kc=1.1,ti_s=28")
    assert text.startswith("The present settings do not explain the cycle")
    assert "The loop cycles" in text


def test_a_model_that_has_aged_is_the_verdict():
    call(f"{FIT} -o m.json")
    later = opening(f"validate {sample('heater-later')} --model m.json")
    assert later.startswith("The process has changed")
    assert opening(f"validate {sample('heater')} --model m.json").startswith(
        "The model still holds"
    )


def test_a_sticking_valve_bars_even_sound_settings():
    page = call(f"diagnose {sample('sticky-valve')} | tune simc - {GIVEN} | report").text
    text = words(page[page.index("<main>") :])
    assert text.startswith("Repair the valve before tuning")
    assert "Not to be used: Settings" in text and 'id="slider"' not in page
    assert page.index('id="health"') < page.index('id="model"')


@pytest.mark.parametrize("kind", ["stiction", "backlash"])
def test_settings_behind_a_worn_valve_do_not_promise_a_loop_that_settles(kind):
    name = write_model(kind="fopdt", gain=2, tau_s=40, delay_s=8, valve={"kind": kind, "band": 1.5})
    said = opening(f"tune robust --model {name} | report")
    assert f"Use these settings with care The valve has {kind}, with a band of 1.5" in said
    assert "The figures are for a sound valve" in said


def test_settings_stand_beside_the_present_ones_in_the_vendors_own_fields():
    present = "--controller GAIN=0.5,RESET=200,RATE=0,action=reverse"
    text = opening(f"tune simc {GIVEN} --vendor deltav --pv-span 0:200 --scan 0.5 {present}")
    gain, reset = map(float, re.search(r"GAIN 0.5 (\S+) .* RESET 200 (\S+)", text).groups())
    # SIMC: kc = T/(2·K·L) and Ti = T, with half the scan in L. The span doubles the gain.
    assert (gain, reset) == pytest.approx((2 * 40 / (2 * 2 * 8.25), 40), rel=0.01)
    assert "PV span: 0 to 200" in text and "scan 0.5 s" in text


def test_a_negative_gain_comes_with_its_action_and_a_caution():
    text = opening("tune simc --model K=-2,T=40,L=8")
    assert "Gain Kc -1.25" in text and "Action direct" in text and "Drop it in a block" in text


def test_an_integrating_loop_says_its_aim():
    assert "Aim:" in opening(f"fit integrator {sample('tank')} | tune robust")


def test_a_cascade_opens_with_both_loops_settings_and_the_slaves_first():
    line = f"tune cascade {sample('cascade')} --slave FIC602"
    bundle = run(line)
    gains = [float(gain) for gain in re.findall(r"Gain Kc \S+ (\S+)", opening(line))]
    slave, master = bundle["cascade"]["slave"]["tuning"], bundle["tuning"]
    assert gains == pytest.approx([slave["kc"], master["kc"]], rel=1e-3)


def test_feed_forward_opens_with_its_four_settings():
    line = f"fit fopdt {sample('exchanger')} --load feed | tune feedforward"
    shown = re.search(r"Gain (\S+) % per t/h Lead (\S+) s Lag (\S+) s Delay (\S+) s", opening(line))
    lead_lag = run(line)["feedforward"]
    expected = [lead_lag[name] for name in ("gain", "lead_s", "lag_s", "delay_s")]
    assert list(map(float, shown.groups())) == pytest.approx(expected, rel=1e-3)


def test_a_refusal_opens_its_page_and_report_exits_4(still):
    refused = call(f"fit fopdt {still}", exit=4).stdout
    done = call("report -o r.html -o r.md", refused, exit=4)
    assert "error[no-excitation]" in done.stderr
    for name in ("r.html", "r.md"):
        text = words(Path(name).read_text("utf-8"))
        start = text[:700]
        assert "This data supports no model" in start and "no-excitation" in text[700:]
        assert "no-excitation" not in start
        assert "procident excite" in start and "<code>" not in start
        assert re.search("stays at 40.*What to do: Put the loop in manual", start)


def test_the_tracker_says_when_it_learnt_nothing(still):
    assert opening(f"track {still}", exit=4).startswith("The tracker learnt nothing OP never moved")


def test_there_are_no_stops_where_the_plant_allows_no_gentler_settings():
    page = call("tune robust --model K=-1,T=-30,L=8 --format html").text
    assert "No Ms from 1.2 to 2 gives" in page and 'type="range"' not in page


def shown(pipeline):
    """The words on a terminal, on the page and in Markdown."""
    done = call(f"{pipeline} -o r.html -o r.md --format table")
    files = (Path(name).read_text("utf-8") for name in ("r.html", "r.md"))
    return [words(re.sub(r"base64,\S+|\\", "", text)) for text in (done.text + done.stderr, *files)]


def dated(period, op, pv):
    time = pd.date_range("2025-03-14", periods=len(op), freq=period)
    return pd.DataFrame({"time": time, "op": op, "pv": pv})


def test_a_slow_plants_times_are_all_in_seconds_and_only_the_logs_lengths_add_hours(rng):
    op = 40 + 5.0 * (np.arange(360) >= 60)
    pv = truth.lags(2, 15_000, delay=900).respond(op - 40, 60.0) + rng.normal(0, 0.02, 360)
    log = write(dated("min", op, pv).drop(range(20, 40)))
    terminal, *files = shown(f"auto {log} --rule simc --pv-filter 720")
    for text in (terminal, *files):
        assert "The log ends 18000 s after the first move" in text  # 300 rows
        assert not re.search(r"\d (min|h|d)\b", text.replace("21600 s (6 h)", ""))
    for text in files:
        assert "one every 60 s, over 21600 s (6 h)" in text
        assert "lasts 1200 s from 2025-03-14 00:20:00" in text
        assert "The PV filter of 720 s" in text and "PV filter 720 s" in text


def test_findings_give_moments_by_the_exports_dates_as_the_tables_do(rng):
    for text in shown(f"diagnose {sample('retune')}"):
        moment = re.search(r"Until (\S+ \S{8})", text)[1]
        assert moment.startswith("2025-03-18 11:0") and f"retuned at {moment}," in text
    op = 40 + 5.0 * (np.arange(3000) // 100 % 2)
    gain = np.where(np.arange(3000) < 2400, 1, 2)
    pv = gain * truth.lags(2, 10, delay=3).respond(op - 40) + rng.normal(0, 0.1, 3000)
    log = dated("s", op, pv).drop([*range(1150, 1200), *range(2350, 2400)])
    for text in shown(f"fit fopdt {write(log)}"):
        assert "the one from 2025-03-14 00:40:00 gives" in text


def test_a_pipe_gets_html_unless_told_otherwise():
    tuned = call(f"tune imc {GIVEN}").stdout
    assert call("report", tuned).text.startswith("<!DOCTYPE html>")
    assert call("report -o -", tuned).text.startswith("<!DOCTYPE html>")
    assert call("report --format md", tuned).text.startswith("# Loop report")
    assert call("report -o r.html", tuned).stdout == b""


def test_the_commands_on_the_page_write_the_same_page_again():
    Path("my log.csv").write_bytes((SAMPLES / "heater.csv").read_bytes())
    call("fit fopdt 'my log.csv' -o m.json")
    call("tune imc m.json | simulate --sp-step 2 | report -o r.html")
    first = Path("r.html").read_text("utf-8")
    commands = html.unescape(re.search(r"(?s).*<pre>(.*)</pre>", first)[1])
    for name in ("m.json", "r.html"):
        Path(name).unlink()
    for line in re.sub(r"\|\s+", "| ", commands).splitlines():
        call(line.replace("procident ", ""))
    assert Path("r.html").read_text("utf-8") == first


def test_markdown_has_the_pages_sections_and_a_sound_image_for_each_chart():
    call(f"{FIT} | tune robust | simulate -o r.html -o r.md")
    page, text = (Path(name).read_text("utf-8") for name in ("r.html", "r.md"))
    assert re.findall(r"(?m)^## (.*)", text) == re.findall(r"<h2>(.*)</h2>", page)
    images = re.findall(r"base64,(\S+)", text)
    assert len(images) == text.count("![") == page.count("<figure") - 2  # less the slider's
    labels = " ".join(ElementTree.fromstring(base64.b64decode(images[0])).itertext())
    assert "TIC101.PV (°C)" in labels and "Time, 2025-03-14" in labels


@pytest.mark.parametrize("name", ["<b>x</b> *a* `b` c|d", "1. _e_ &lt; \\ ![f](g) $h$ #"])
def test_names_stay_text_in_markdown(name):
    log = write({"time": range(50), "op": np.arange(50) // 20, name: np.sin(np.arange(50))})
    text = call(f"inspect {log} --pv 3 --format md").text
    read = MarkdownIt("commonmark").enable("table").render(text)
    assert f"<h1>{html.escape(name)}</h1>" in read and f"<td>{html.escape(name)}</td>" in read


def test_a_report_stays_under_3_mb_whatever_its_sections_hold(monkeypatch, rng):
    time_s = np.arange(60_000.0)
    noise = np.where(rng.random(60_000) < 0.01, np.nan, rng.normal(size=60_000))
    styles = ("line", "steps", "points", "bars")
    shades = [Shade(start, start + 1, "spike", good=False) for start in time_s[::30]]
    panels = [Panel("PV", [Series(s, time_s, noise, s) for s in styles]) for _ in range(4)]
    blocks = [Chart("", panels, shades=shades)] * 6
    section = Section("", [*blocks, Grid(["a"], [["x" * 50]] * 50_000)])
    only = {"signals": section}
    monkeypatch.setattr("procident_core.report.contents.section_of", lambda _, part: only.get(part))
    assert len(render_page(Bundle()).encode()) < 3e6
    assert len(render_markdown(Bundle()).encode()) < 3e6


def test_a_model_file_gives_a_report_without_its_rows():
    model = run(f"{FIT} | tune robust -o m.json -o -")["model"]
    assert f"{model['gain']:.4g} °C per %" in words(call("report m.json").text)


def test_a_log_of_many_columns_gives_a_small_page(rng):
    columns = pd.DataFrame(rng.normal(size=(400, 300))).add_prefix("tag")
    assert len(call(f"report {write(columns.rename_axis('time').reset_index())}").stdout) < 1e6
