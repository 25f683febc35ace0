"""prefilter, against Butterworth's formula and Wu's (2010) coefficients."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal

import truth
from driver import call, codes, rows, run, view, write
from procident_core.signals.butterworth import Butterworth

PLANT = truth.lags(2, 40, delay=8)


@pytest.fixture
def bumps():
    return truth.open_loop(np.random.default_rng(0), PLANT, 170, noise=0.05)


def test_the_published_filters(bumps):
    name = write(bumps | {"time": bumps["time"] / 50})
    low = run(f"prefilter {name} --tau-min 0.1")["filter"]
    assert (low["b"][0], low["a"][1], low["a"][5]) == approx((1.7822e-4, -3.70797, -0.27111), 1e-4)
    band = run(f"prefilter {name} --tau-min 0.1 --tau-max 0.5")["filter"]
    assert (band["b"][0], band["a"][10]) == approx((1.4161e-4, 0.289685), rel=1e-4)


@pytest.mark.parametrize("omega, gain", [(0.005, 0.5**0.5), (0.03, 1), (0.2, 0.5**0.5), (1, 0)])
def test_the_band_passes_half_the_power_at_its_cut_offs(omega, gain):
    time_s = np.arange(12_000)
    wave = np.sin(omega * time_s)
    name = write({"time": time_s, "op": 50 + wave, "pv": 120 + 3 * wave})
    late = rows(f"prefilter {name} --tau-min 10 --tau-max 100").iloc[8000:]
    assert (late.op.max(), late.pv.max() / 3) == approx((gain, gain), abs=0.01)


def test_each_piece_starts_without_a_transient():
    level = np.r_[np.full(300, 500.0), np.full(50, np.nan), np.full(300, 900.0)]
    pv = level + np.random.default_rng(1).normal(0, 0.01, 650)
    name = write({"time": np.arange(650), "op": np.full(650, 40), "pv": pv})
    assert rows(f"prefilter {name} --tau-min 10").pv.to_numpy() == approx(
        level, abs=0.04, nan_ok=True
    )


def test_detrending_alone_keeps_the_mean():
    time_s = np.arange(400)
    wave = np.cos(2 * np.pi * (time_s + 0.5) / 40)  # even about the middle, so it has no slope
    name = write({"time": time_s, "op": 0.1 * time_s + wave, "pv": 7 - 0.2 * time_s + wave})
    flat = rows(f"prefilter {name} --detrend --order 0")
    assert flat.pv.to_numpy() == approx(7 - 39.9 + wave, abs=1e-6)
    assert flat.op.to_numpy() == approx(19.95 + wave, abs=1e-6)


def test_chosen_cut_offs_lie_either_side_of_the_plant(bumps):
    chosen = run(f"prefilter {write(bumps)} --band")["filter"]
    assert 5 < 40 * chosen["low_pass_rad_s"] < 12 and 0.08 < 40 * chosen["high_pass_rad_s"] < 0.2
    assert "band-pass" in view("prefilter log.csv --band")


def test_filtering_neither_moves_the_model_nor_flatters_it(bumps):
    plain = run(f"fit arx {write(bumps)}")
    filtered = run("prefilter log.csv --band --detrend | fit arx")
    assert filtered["model"]["equivalent"]["gain"] == approx(2, rel=0.03)
    assert filtered["model"]["operating_point"]["offset"] == approx(20, abs=3)
    assert filtered["fit"]["rmse"] == approx(plain["fit"]["rmse"], rel=0.05)


def test_a_second_filter_starts_from_the_measured_rows(bumps):
    twice = rows(f"prefilter {write(bumps)} --tau-min 50 | prefilter --tau-min 5")
    assert twice.equals(rows("prefilter log.csv --tau-min 5"))


@pytest.mark.parametrize(
    "options", ["--tau-min 0.5", "--tau-min 9 --tau-max 3", "--tau-min 1d", "--order 0"]
)
def test_impossible_filters_are_named(bumps, options):
    assert options.split()[0] in call(f"prefilter {write(bumps)} {options}", exit=2).stderr


def first_order(bundle):
    model = bundle["model"].get("equivalent") or bundle["model"]
    return model["gain"], model["tau_s"], model["delay_s"]


@pytest.fixture
def humming(rng):
    test = truth.open_loop(rng, PLANT, 170, noise=0.005)
    return write(test | {"pv": test["pv"] + 6 * np.sin(1.9 * test["time"] + 1)})


@pytest.mark.parametrize("kind", ["auto", "prony", "arx", "oe", "armax", "bj"])
def test_a_hum_that_the_filter_stops_spoils_no_fit(humming, kind):
    bundle = run(f"prefilter {humming} --tau-min 10 | fit {kind}")
    fit = bundle["fit"]
    assert first_order(bundle) == approx((2, 40, 8), rel=0.04)
    assert fit["verdict"]["trust"] == "good" and not codes(bundle, "warning")
    assert fit["filtered_pct"] > 95 and fit["rmse"] == approx(6 / 2**0.5, rel=0.03)
    assert fit["noise_sd"] > 4  # which the controller will still see


def test_a_hum_that_the_filter_passes_still_counts(humming):
    assert "poor-fit" in codes(run(f"prefilter {humming} --tau-min 0.7 | fit fopdt"))


def test_a_hum_that_the_controller_passed_on_to_op_biases_nothing(rng):
    sp, upset = truth.steps(rng, 1500, 250, 5), truth.wander(rng, 1500, 0.9, 0.05)
    hum = 4 * np.sin(1.3 * np.arange(1500) + 1)
    name = write(truth.closed_loop(PLANT, 0.6, 35, sp, upset + hum))
    bundle = run(f"prefilter {name} --tau-min 10 | delay-est | fit fopdt")
    assert first_order(bundle) == approx((2, 40, 8), rel=0.04)
    assert bundle["delay"]["delay_s"] == approx(8, rel=0.04)


@pytest.mark.parametrize("options", ["--detrend --order 0", "--tau-min 10 --tau-max 60"])
def test_a_drift_that_the_filter_stops_spoils_no_fit(rng, options):
    test = truth.open_loop(rng, PLANT, 170, holds=8, noise=0.01)
    name = write(test | {"pv": test["pv"] + 0.04 * test["time"]})
    bundle = run(f"prefilter {name} {options} | fit fopdt")
    assert first_order(bundle) == approx((2, 40, 8), rel=0.03)
    assert bundle["fit"]["simulation_pct"] < 30 and not codes(bundle, "warning")


@pytest.mark.parametrize("holds, options", [(6, "--tau-min 10"), (1, "--tau-max 60 --detrend")])
def test_a_filter_does_not_narrow_the_intervals_of_plain_noise_or_of_one_step(rng, holds, options):
    moves = truth.steps(rng, 900, 900 // holds, 5) if holds > 1 else np.repeat([0, 5.0], 450)
    pv = PLANT.respond(moves) + truth.wander(rng, 900, 0.99 * (holds == 1), 0.3)
    name = write({"time": np.arange(900), "op": 50 + moves, "pv": pv})
    plain, filtered = (
        np.ptp(run(line)["fit"]["intervals"]["gain"])
        for line in (f"fit fopdt {name}", f"prefilter {name} {options} | fit fopdt")
    )
    assert filtered == approx(plain, rel=0.1)


@pytest.mark.parametrize("kind", ["ar-mimo --max-order 8", "ss"])
def test_a_hum_spoils_no_fit_of_several_signals(rng, kind):
    first, second = truth.steps(rng, 900, 40, 5), truth.steps(rng, 900, 65, 5)
    pv = truth.lags(2, 10).respond(first) + truth.lags(-1, 10).respond(second)
    pv += 12 * np.sin(np.cumsum(1.9 + truth.wander(rng, 900, 0.95, 0.1))) + rng.normal(0, 0.05, 900)
    name = write({"time": np.arange(900), "a": first, "b": second, "pv": pv})
    bundle = run(f"prefilter {name} -u a -u b --tau-min 3 | fit {kind}")
    gains = [pair["gain"] for pair in bundle["fit"]["multivariable"]["pairs"]]
    assert gains == approx([2, -1], rel=0.03) and not codes(bundle, "warning")
    assert bundle["fit"]["simulation_pct"] < 40 < 80 < bundle["fit"]["filtered_pct"]


def test_a_very_slow_filter_keeps_its_digits(rng):
    steps = rng.normal(size=2000).repeat(200)
    expected = signal.sosfilt(signal.butter(5, 3e-5, fs=2 * np.pi, output="sos"), steps)
    found = Butterworth.of(5, 3e-5, None, 1).apply(steps, 0)
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("order", [1, 2, 5, 8])
@pytest.mark.parametrize("band", [(0.2, None), (0.002, None), (0.2, 0.008), (0.2, 0.05), (2, 1e-4)])
def test_the_filters_are_scipys(rng, order, band):
    edges, kind = (band[::-1], "bandpass") if band[1] else (band[0], "lowpass")
    sections = signal.butter(order, edges, kind, fs=2 * np.pi, output="sos")
    noise = rng.normal(size=5000)
    expected = signal.sosfilt(sections, noise)
    assert Butterworth.of(order, *band, 1).apply(noise, 0) == approx(
        expected, abs=1e-7 * expected.std()
    )
