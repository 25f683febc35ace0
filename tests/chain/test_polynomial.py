"""ARX, OE and ARMAX, on plants with known coefficients."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

import truth
from driver import SAMPLES, call, codes, real, run, view, write
from procident_core.identify.dataset import Dataset, Segment
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.noise import Arma, coordinates
from procident_core.identify.pem.polynomial import Polynomial

A, B, C = [1, -1.5, 0.6], [0.4, 0.2], [1, 0.5]
NOISES = {"arx": ([1], A), "oe": ([1], [1]), "armax": (C, A)}
HEATER = truth.lags(2, 40, delay=8)


def sampled_plant(kind, rows=3000, sd=0.1, nk=4):
    rng = np.random.default_rng(1)
    op = rng.choice([-1.0, 1.0], rows // 4).repeat(4)
    pv = lfilter([0] * nk + B, A, op) + lfilter(*NOISES[kind], rng.normal(0, sd, rows))
    return {"time": np.arange(rows), "op": 50 + op, "pv": 120 + pv}


def figures(bundle):
    nearest = bundle["model"]["equivalent"]
    return nearest["gain"], nearest["tau_s"], nearest["delay_s"]


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("at_rest", [False, True])
def test_gradients_are_those_of_the_loss(shared, at_rest):
    log = sampled_plant("armax", 400)
    rows = Dataset((Segment(log["time"], log["op"][None], log["pv"], at_rest=at_rest),), 1.0)
    noise = Arma(np.array([1, 0.3]), np.array([1.0] if shared else [1, -0.8]), shared, 0.1, 0.05)
    at = Estimate(rows, Polynomial(2, 2, 4, 1.0), coordinates(np.array([1, -1.4, 0.52])), noise)
    steps = 1e-6 * np.eye(len(at.parameters))
    slopes = [(at.at(at.parameters + s).loss - at.at(at.parameters - s).loss) / 2e-6 for s in steps]
    assert 2 * at.derivatives.gradient[: len(steps)] == approx(slopes, rel=1e-4)


@pytest.mark.parametrize(
    "kind, options",
    [
        ("arx", ""),
        ("oe", ""),
        ("oe", "--method plr"),
        ("armax", "--nc 1"),
        ("armax", "--nc 1 --method plr"),
    ],
)
def test_given_orders_find_the_coefficients(kind, options):
    bundle = run(f"fit {kind} {write(sampled_plant(kind))} --na 2 --nb 2 --nk 4 {options}")
    model, fit = bundle["model"], bundle["fit"]
    assert [*model["a"], *model["b"]] == approx([*A, *B], abs=0.01)
    assert model["c"] == approx(C if kind == "armax" else [1], abs=0.05)
    assert fit["loss"] == approx(0.1**2, rel=0.1) and fit["residuals"]["white"]
    assert ("pseudo-linear" in fit["method"]) == ("plr" in options)
    assert fit["validation_pct"] == approx(fit["simulation_pct"], abs=3)
    assert not codes(bundle, "warning")


@pytest.mark.parametrize("kind", NOISES)
def test_orders_and_delay_are_chosen(kind):
    bundle = run(f"fit {kind} {write(sampled_plant(kind, 2000, sd=0.05, nk=7))}")
    model = bundle["model"]
    assert (len(model["a"]), len(model["b"]), model["nk"]) == (3, 2, 7)
    chosen = [each["name"] for each in bundle["fit"]["candidates"] if each["chosen"]]
    assert chosen == ["na 2, nb 2, nk 7"]


@pytest.mark.parametrize("kind", [*NOISES, "bj"])
def test_a_model_with_no_poles_is_the_pulse_response(kind):
    model = run(f"fit {kind} {write(sampled_plant('oe'))} --na 0 --nb 40")["model"]
    pulse = lfilter([0] * 4 + B, A, np.eye(1, 40)[0])
    assert model["a"] == [1]
    assert np.r_[np.zeros(model["nk"]), model["b"]][:40] == approx(pulse, abs=0.02)


def test_gaps_give_each_piece_its_own_level_and_state():
    log = sampled_plant("oe")
    log["pv"][1500:] += 30
    kept = np.r_[0:700, 900:1400, 1600:3000]
    name = write({name: column[kept] for name, column in log.items()})
    model = run(f"fit oe {name} --na 2 --nb 2")["model"]
    assert [*model["a"], *model["b"], model["nk"]] == approx([*A, *B, 4], abs=0.01)


@pytest.mark.parametrize("kind", NOISES)
def test_sampling_far_faster_than_the_plant(kind):
    plant = truth.lags(2, 800, delay=160)
    bundle = run(f"fit {kind} {write(truth.open_loop(np.random.default_rng(2), plant, 3000, 4))}")
    assert bundle["model"]["dt_s"] > 4 and not codes(bundle, "warning")
    assert figures(bundle) == approx((2, 800, 160), rel=0.06)


def test_arx_owns_up_to_its_bias_and_a_prefilter_mends_it():
    name = write(truth.open_loop(np.random.default_rng(3), HEATER, 170, 10, noise=0.1))
    plain = run(f"fit arx {name} --na 1 --nb 1 --nk 9")
    assert figures(plain)[1] < 30 and "biased" in codes(plain, "warning")
    assert plain["fit"]["verdict"]["trust"] != "good"
    mended = run(f"prefilter {name} --tau-min 15 | fit arx --na 1 --nb 1 --nk 9")
    assert figures(mended) == approx((2, 40, 8), rel=0.06) and not codes(mended, "warning")


@pytest.fixture
def upset_loop():
    rng = np.random.default_rng(4)
    upsets = truth.wander(rng, 8000, 0.99, 1.2) + rng.normal(0, 0.05, 8000)
    return write(truth.closed_loop(HEATER, 0.8, 40, truth.steps(rng, 8000, 300, 2), upsets))


@pytest.mark.parametrize("kind", ["oe", "armax"])
def test_feedback_and_upsets_do_not_bias_the_default(upset_loop, kind):
    bundle = run(f"fit {kind} {upset_loop}")
    assert figures(bundle) == approx((2, 40, 8), rel=0.12) and "biased" not in codes(bundle)


def test_plain_output_error_says_that_feedback_biases_it(upset_loop):
    bundle = run(f"fit oe {upset_loop} --na 1 --nb 1 --nk 9 --method pem --force")
    assert figures(bundle)[0] < 1.7 and "biased" in codes(bundle, "warning")


def test_intervals_allow_for_coloured_noise():
    held = np.zeros(3)
    for seed in range(12):
        log = truth.open_loop(np.random.default_rng(seed), HEATER, 170, noise=0.1, pole=0.9)
        ends = np.array(
            list(run(f"fit oe {write(log)} --na 1 --nb 1")["fit"]["intervals"].values())
        )
        held += (ends[:, 0] <= (2, 40, 8)) & (ends[:, 1] >= (2, 40, 8))
        assert np.ptp(ends[0]) < 0.6
    assert held.min() >= 10  # white-noise intervals would hold about 4


def test_spare_orders_leave_the_intervals_narrow():
    log = truth.open_loop(np.random.default_rng(5), HEATER, 170, 20)
    intervals = run(f"fit oe {write(log)} --na 2 --nb 2 --nk 9")["fit"]["intervals"]
    assert intervals["tau_s"] == approx([40, 40], abs=1)
    assert intervals["delay_s"] == approx([8, 8], abs=0.5)


def test_a_measured_load_gets_its_own_model():
    bundle = run(f"fit oe {SAMPLES / 'exchanger.csv'} --load feed")
    assert figures(bundle) == approx((0.9, 70, 14), rel=0.04)
    assert bundle["model"]["load"]["gain"] == approx(-0.6, rel=0.05)


def test_an_integrator_is_sent_to_its_own_fit():
    bundle = run(f"fit oe {SAMPLES / 'tank.csv'}", exit=4)
    assert any("fit integrator" in finding["hint"] for finding in bundle["findings"])


def test_orders_beyond_the_rows_are_refused():
    name = write(sampled_plant("oe", 200))
    assert "record-too-short" in codes(run(f"fit oe {name} --na 30 --nb 30", exit=4), "error")
    assert "record-too-short" in codes(run(f"fit arx {name} --nk 500", exit=4), "error")
    call(f"fit oe {name} --nk 0", exit=2)


def test_a_real_step_agrees_with_the_continuous_fit():
    source = f"{real('heater_step.csv')} -u Q1 -y T1 --op-before 0"
    expected = figures(run(f"fit sopdt {source}"))
    assert figures(run(f"fit arx {source}"))[:2] == approx(expected[:2], rel=0.04)


def test_the_whole_chain_tunes_the_plant():
    name = write(truth.open_loop(np.random.default_rng(6), HEATER, 170))
    chain = f"noise-analyze {name} | prefilter | delay-est | fit armax | tune simc"
    tuning = run(chain)["tuning"]
    assert (tuning["kc"], tuning["ti_s"]) == approx((40 / (2 * 16), 40), rel=0.08)
    page = view(f"{chain} | report")
    assert all(title in page for title in ("Noise", "Prefilter", "Dead time", "ARMAX"))


@pytest.mark.parametrize("seed", range(3))
def test_one_early_step_is_fitted_from_rest(seed):
    moves = 5.0 * (np.arange(300) >= 20)
    pv = HEATER.respond(moves) + np.random.default_rng(seed).normal(0, 0.2, 300)
    bundle = run(f"fit oe {write({'time': np.arange(300), 'op': moves, 'pv': pv})}")
    assert figures(bundle)[:2] == approx((2, 40), rel=0.025)


@pytest.mark.parametrize("orders", ["--na 2 --nb 2 --nc 1 --nd 1 --nk 4", "--nk 4"])
def test_box_jenkins_finds_the_plant_and_the_noise_apart(rng, orders):
    a, b, c, d = [1, -1.4, 0.6], [0.3, 0.2], [1, 0.4], [1, -0.95]
    op = np.repeat(rng.choice([-1.0, 1.0], 1500), 4)
    pv = lfilter([0] * 4 + b, a, op) + lfilter(c, d, rng.normal(0, 0.1, 6000))
    name = write({"op": 50 + op, "pv": pv})
    model = run(f"fit bj {name} --dt 1 {orders} -o bj.json --format json")["model"]
    assert model["kind"] == "bj" and [*model["a"], *model["b"]] == approx(a + b, abs=0.015)
    assert np.convolve(model["c"], d)[:2] == approx(np.convolve(c, model["d"])[:2], abs=0.05)
    assert run(f"validate {name} --dt 1 --model bj.json")["validation"]["drifted"] is False
    assert run("tune robust --model bj.json")["tuning"]["margins"]["ms"] == approx(1.6, abs=0.02)
