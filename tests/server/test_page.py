"""The page and /docs, in Chromium."""

import csv
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from browsing import browsing, lines_in
from captures.specimens import binary_comtrade, save
from serving import wait_for


@pytest.fixture
def page(server, request):
    with browsing(server, request.node.name) as opened:
        yield opened


def wait_for_result(page):
    expect(page.locator("#result")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#result")).to_be_visible()


def column(page, heading):
    wait_for_result(page)
    headings = page.locator("#result th").all_inner_texts()
    place = [text.startswith(heading) for text in headings].index(True)
    return page.locator(f"#result td:nth-child({place + 1})").all_inner_texts()


def numbers(page, heading):
    return [float(text.split()[0].replace(",", "")) for text in column(page, heading)]


def drawn(page, panel="#plot"):
    wait_for_result(page)
    return lines_in(page, panel)


def saved(page, kind):
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Save {kind}").click()
    return download.value.path().read_text().splitlines()


def axis(page):
    return page.eval_on_selector("#plot", "plot => plot.layout.xaxis")


def test_a_formula(page):
    page.goto("/")
    page.get_by_role("button", name="Transform").click()
    expect(page.locator("#status")).to_have_text("certified")
    expect(page.locator("#result tbody td:first-child")).to_have_text(
        ["-104,134", "104,134", "-271,828,182", "271,828,182", "-141,421,356"]
    )
    expect(page.locator("#account")).to_contain_text("of 1,000,000,000 samples (0.000")
    expect(page.locator("#plot .point")).to_have_count(5)


def test_a_dropped_file(page, wav):
    page.goto("/")
    page.fill("#capture [name=k]", "2")
    carry = """(bytes) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([new Uint8Array(bytes)], "a.wav"));
        return transfer;
    }"""
    page.dispatch_event(
        "#drop", "drop", {"dataTransfer": page.evaluate_handle(carry, list(wav.read_bytes()))}
    )
    assert numbers(page, "Frequency, Hz") == [440.25, 1234.5]
    assert numbers(page, "dBc") == [0, -14]
    assert numbers(page, "Amplitude, FS peak") == pytest.approx([0.5, 0.1])
    expect(page.locator("#status")).to_have_text("from every sample")
    expect(page.locator("#account")).to_contain_text("(100%)")
    page.fill("#capture [name=k]", "1")
    page.click("#capture button")
    expect(page.locator("#account")).to_contain_text("There are more lines.")
    expect(page.locator("#warnings")).to_have_text("")
    expect(page.get_by_role("columnheader", name="Width")).to_have_count(0)
    headings, row = csv.reader(saved(page, "CSV"))
    cells = dict(zip(headings, row, strict=True))
    assert [cells[name] for name in ("warning_codes", "more_lines", "width")] == ["", "true", "0"]


def test_warnings_of_one_code_are_shown_once(page, tmp_path):
    x = np.cos(0.7 * np.arange(4000))
    x[[77, 2500]] = 900
    np.save(path := tmp_path / "clicks.npy", x)
    page.goto("/")
    page.fill("#capture [name=sample_rate]", "1k")
    page.fill("#capture [name=frame]", "1k")
    page.set_input_files("#file", path)
    expect(page.locator("#warnings li")).to_have_count(1)
    expect(page.locator("#warnings")).to_contain_text("In 2 of 4 frames, for example: A click")


def test_a_clock_its_unit_and_a_mark_are_named(page, tmp_path):
    hours = np.arange(2000) / 4
    level = np.where(hours % 50 == 7, -3, np.cos(2 * np.pi * hours / 12.42))
    np.savetxt(path := tmp_path / "x.csv", np.c_[level, hours], delimiter=",", header="u,n")
    page.goto("/")
    page.click("#more summary")
    for name, value in (("time_column", "n"), ("time_unit", "h"), ("missing", "-3")):
        page.fill(f"#capture [name={name}]", value)
    page.set_input_files("#file", path)
    expect(page.locator("#account")).to_contain_text("timed by column n, in h (given)")
    expect(page.locator("#account")).to_contain_text("of 1,990 samples")
    expect(page.locator("#result tbody")).to_contain_text("12.42 h")
    assert next(csv.DictReader(saved(page, "CSV")))["time_unit"] == "h"


def test_a_span(page, tmp_path):
    times = np.arange(8000) / 1000
    np.save(path := tmp_path / "x.npy", np.cos(2 * np.pi * np.where(times < 6, 50, 120) * times))
    page.goto("/")
    page.click("#more summary")
    page.fill("#capture [name=sample_rate]", "1k")
    page.fill("#capture [name=from]", "0.1min")
    page.set_input_files("#file", path)
    assert numbers(page, "Frequency") == [120]
    expect(page.locator("#account")).to_contain_text(
        "2,000 samples (100%) at 1,000 Hz, starting at 6 s"
    )
    assert min(drawn(page, "#waveform")["samples"]["x"]) >= 6
    assert next(csv.DictReader(saved(page, "CSV")))["start_time"] == "6"
    for start, end, told in (("", "soon", "“To” must be a time"), ("9", "", "record is 8 s long")):
        page.fill("#capture [name=from]", start)
        page.fill("#capture [name=to]", end)
        page.click("#capture button")
        expect(page.locator("#message")).to_contain_text(told)
    page.fill("#capture [name=from]", "0")
    page.fill("#capture [name=to]", "500 ms")
    page.click("#capture button")
    expect(page.locator("#account")).to_contain_text("Read 500 of 500")
    assert numbers(page, "Frequency") == [50]


def test_a_files_text_stays_text(page):
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto("/")
    page.fill("#capture [name=channel]", "none")
    rows = "".join(f"{n / 10},{n % 3}\n" for n in range(40))
    page.set_input_files(
        "#file",
        {
            "name": "<img src=x>.csv",
            "mimeType": "text/csv",
            "buffer": f"t,<b>v</b>\n{rows}".encode(),
        },
    )
    expect(page.locator("#message")).to_contain_text("<b>v</b>")
    expect(page.locator("#chosen")).to_have_text("<img src=x>.csv")
    rows = "".join(f"{n / 10},{n % 3},{n % 4}\n" for n in range(40))
    names = b"t,<a href='/x'>v</a>,=1+1\n"
    page.fill("#capture [name=channel]", "all")
    page.set_input_files(
        "#file", {"name": "b.csv", "mimeType": "", "buffer": names + rows.encode()}
    )
    expect(page.locator("#plot .legendtext").first).to_have_text("<a href='/x'>v</a>")
    expect(page.locator("#result a[href='/x']")).to_have_count(0)
    assert {row["channel"] for row in csv.DictReader(saved(page, "CSV"))} >= {"'=1+1"}
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_spectrum_has_zoom_a_cursor_and_a_log_axis(page, wav):
    page.goto("/")
    page.set_input_files("#file", wav)
    spectrum, wave = drawn(page)["spectrum"], drawn(page, "#waveform")
    assert (spectrum["x"][0], spectrum["x"][-1]) == pytest.approx((0, 4000), abs=5)
    assert max(spectrum["y"]) == pytest.approx(20 * np.log10(0.5), abs=1)
    assert wave["fit"]["y"] == pytest.approx(wave["samples"]["y"], abs=1e-6)
    expect(page.locator("#plot .ytitle")).to_have_text("dBFS")
    mark = page.locator("#plot .point").first.bounding_box()
    x, y = mark["x"] + mark["width"] / 2, mark["y"] + mark["height"] / 2
    page.mouse.move(x, y)
    expect(page.locator("#plot .hovertext")).to_contain_text("440.25")
    page.mouse.move(x - 30, y + 50)
    page.mouse.down()
    page.mouse.move(x + 30, y + 50, steps=4)
    page.mouse.up()
    page.wait_for_function("() => document.querySelector('#plot').layout.xaxis.range[1] < 700")
    assert 200 < axis(page)["range"][0] < 440
    page.check("#log")
    assert axis(page)["type"] == "log"
    assert json.loads(saved(page, "JSON")[0])["tones"][0]["frequency"] == pytest.approx(440.25)
    assert float(next(csv.DictReader(saved(page, "CSV")))["amplitude"]) == pytest.approx(0.5)
    page.fill("#capture [name=frame]", "2k")
    page.click("#capture button")
    assert np.shape(drawn(page)["heatmap"]["z"]) == (8, 600)


def test_frames_show_a_wander_of_millihertz(page, tmp_path):
    def hertz(time):
        return 50 + 0.02 * np.sin(2 * np.pi * time / 60)

    times = np.arange(48_000) / 400
    phase = 2 * np.pi * (50 * times - 0.02 * 60 / (2 * np.pi) * np.cos(2 * np.pi * times / 60))
    wave = np.where(times // 1 == 70, 0.1, 1) * (np.cos(phase) + 0.01 * np.cos(3 * phase))
    np.save(path := tmp_path / "mains.npy", wave + np.random.default_rng(0).normal(0, 1e-4, 48_000))
    page.goto("/")
    page.fill("#capture [name=sample_rate]", "400")
    page.fill("#capture [name=frame]", "1000 ms")
    page.set_input_files("#file", path)
    lines, middles = drawn(page), np.arange(120) + 0.5
    assert lines["Frequency"]["x"] == pytest.approx(middles)
    assert lines["Frequency"]["y"] == pytest.approx(hertz(middles), abs=2e-4)
    assert lines["THD"]["y"] == pytest.approx([-40] * 120, abs=0.3)
    assert lines["heatmap"]["x"] == pytest.approx(middles)
    layout = page.eval_on_selector("#plot", "plot => plot.layout")
    assert layout["yaxis"]["range"] == pytest.approx([49.976, 50.024], abs=1e-3)
    assert np.ptp(layout["yaxis2"]["range"]) < 0.01  # the dip is marked, and does not set the scale
    assert lines["Level off the scale"]["customdata"] == pytest.approx([-20], abs=0.01)
    assert numbers(page, "Highest")[:2] == pytest.approx([50.02, 150.06], abs=0.02)
    page.select_option("#track", index=1)
    assert drawn(page)["Frequency"]["y"] == pytest.approx(3 * hertz(middles), abs=0.02)
    page.select_option("#measure", "distortion")
    assert drawn(page)["THD"]["y"] == pytest.approx([-40] * 120, abs=0.3)
    assert numbers(page, "THD+N")[0] == pytest.approx(-40, abs=0.1)


def test_a_narrow_line_fills_a_pixel_of_the_waterfall_until_it_is_zoomed(page, wav):
    def loud_rows():
        return np.count_nonzero(np.array(drawn(page)["heatmap"]["z"][0]) > -10)

    page.goto("/")
    page.fill("#capture [name=frame]", "1s")
    page.set_input_files("#file", wav)
    assert loud_rows() > 600 / page.locator("#plot .hm image").bounding_box()["height"]
    page.eval_on_selector("#plot", "plot => Plotly.relayout(plot, {'yaxis3.range': [400, 500]})")
    wait_for(lambda: loud_rows() <= 2, 30)


def test_a_file_is_sent_once_with_progress_and_the_focus_stays(page, phases):
    asked, held = [], []
    page.on("request", lambda request: request.method == "POST" and asked.append(request.url))
    page.goto("/")
    page.set_input_files("#file", phases)
    button = page.get_by_role("button", name="Vb")
    page.route("**/v1/tones?*upload=*", lambda route: held.append(route))
    button.press("Enter")
    expect(page.locator("#progress")).to_contain_text("Measuring: 1 s")
    held.pop().continue_()
    expect(button).to_have_attribute("aria-pressed", "true")
    expect(button).to_be_focused()
    expect(page.locator("#progress")).to_be_hidden()
    assert ["keep=true" in address for address in asked] == [True, False]

    page.get_by_role("button", name="Va").click()
    expect(page.locator("#progress")).to_contain_text("Measuring: 1 s")
    expired = held.pop()
    expired.continue_(url=re.sub("upload=[^&]+", "upload=0", expired.request.url))
    assert numbers(page, "Amplitude")[0] == pytest.approx(1)
    assert ["keep=true" in address for address in asked[2:]] == [False, True]

    button.click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#progress")).to_be_hidden()
    phases.write_text(phases.read_text().replace("Vb", "saved again"))
    page.set_input_files("#file", phases)
    expect(page.locator("#channels")).to_contain_text("saved again")


def test_channels_decay_and_distortion(page, phases):
    page.goto("/")
    page.set_input_files("#file", phases)
    expect(page.locator("#account")).to_contain_text("This is channel Va (V), of 4")
    page.locator("#channels button").first.click()
    expect(page.locator("#account")).to_contain_text("No tone was found in it; try another")
    assert axis(page)["range"][1] == pytest.approx(500, rel=0.02)
    page.get_by_role("button", name="ring").click()
    expect(page.locator("#warnings")).to_contain_text("choose “Decay and Q”")
    page.select_option("#measure", "damped")
    assert numbers(page, "Q") == pytest.approx([30 * np.pi])
    assert numbers(page, "Width, Hz") == pytest.approx([4 / (2 * np.pi)], abs=0.01)
    page.select_option("#measure", "tones")
    page.fill("#capture [name=channel]", "Va,Vb")
    page.click("#capture button")
    assert numbers(page, "Lead") == [0, -120, 0, 0]
    assert numbers(page, "Harmonic") == [1, 1, 3, 3]
    page.get_by_role("button", name="Vb").click()
    page.select_option("#measure", "distortion")
    expect(page.locator("#figures dd").first).to_have_text("-40.00")
    page.click("#more summary")
    page.select_option("#capture [name=weighting]", "A")
    page.select_option("#capture [name=follow]", "false")
    page.fill("#capture [name=fundamental]", "50")
    page.click("#capture button")
    expect(page.locator("#figures dd").first).to_contain_text("-53.9")


def test_a_rate_is_asked_for_in_the_pages_words_and_holds_for_one_file(page, wav, tmp_path):
    times = np.arange(900) / 9000
    np.save(iq := tmp_path / "iq.npy", 2 + 0.1 * np.exp(-2j * np.pi * 1000 * times))
    page.goto("/")
    page.set_input_files("#file", iq)
    expect(page.locator("#message")).to_have_text(
        "the file does not state its sample rate; give “Rate”"
    )
    page.fill("#capture [name=sample_rate]", "nine")
    page.click("#capture button")
    expect(page.locator("#message")).to_contain_text("“Rate” must be a number")
    page.fill("#capture [name=sample_rate]", "9k")
    page.click("#capture button")
    assert numbers(page, "Frequency") == [-1000]
    assert drawn(page)["carrier"]["y"] == pytest.approx([20 * np.log10(2)])
    page.set_input_files("#file", wav)
    expect(page.locator("#account")).to_contain_text("at 8,000 Hz")


@pytest.mark.parametrize(
    ("name", "measure", "channel", "expected"),
    [
        ("alto_sax_note_24bit.wav", "tones", "", 440),
        ("labview_impact_ringdown.lvm", "damped", "m_1", 461.3),
        ("power_3phase_60hz.csv", "tones", "all", 59.96),
        ("scopy_m2k_sine_1khz.csv", "distortion", "", 1000),
    ],
)
def test_real_captures(page, captures, name, measure, channel, expected):
    page.goto("/")
    page.select_option("#measure", measure)
    page.fill("#capture [name=channel]", channel)
    page.set_input_files("#file", captures / name)
    assert numbers(page, "Frequency")[0] == pytest.approx(expected, rel=1e-3)
    assert "fit" in drawn(page, "#waveform")


def test_a_pair_of_files(page, tmp_path):
    path = save(tmp_path / "fault.cfg", binary_comtrade())
    page.goto("/")
    page.set_input_files("#file", [path, path.with_suffix(".dat")])
    expect(page.locator("#result tbody td").first).to_contain_text("61.7")


def test_every_example_of_the_api_page_runs_unedited(page, server):
    paths, tried = server.http.get("/openapi.json").json()["paths"], 0
    page.goto("/docs")
    for path, item in paths.items():
        ((method, operation),) = item.items()
        block = page.locator(f"#operations-default-{operation['operationId']}")
        block.locator(".opblock-summary-control").click()
        block.get_by_role("button", name="Try it out").click()
        body = operation["requestBody"]["content"]["application/json"] if method == "post" else {}
        for name, example in body.get("examples", {None: None}).items():
            if name:
                block.locator(".examples-select select").select_option(name)
            with page.expect_response(f"**{path}*") as answered:
                block.get_by_role("button", name="Execute").click()
            assert answered.value.status == 200, answered.value.text()
            if name:
                assert answered.value.request.post_data_json == example["value"]
                assert answered.value.json() == server.http.post(path, json=example["value"]).json()
                assert "unverified" not in answered.value.text()
            tried += 1
        block.locator(".opblock-summary-control").click()
    assert tried >= 16
