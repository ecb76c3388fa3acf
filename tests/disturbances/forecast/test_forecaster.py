import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from drddp_gym import Forecaster, Log


def series(poles, rows=4000, seed=0, size=2):
    noise = np.random.default_rng(seed).normal(size=(rows + 200, size))
    return lfilter([1], np.poly(poles), noise, axis=0)[200:]


def errors(forecaster, truth, ahead=1):
    """Mean squared errors of the forecast, and of the last value, over episodes of 200 rows."""
    found = [
        (forecaster.samples(episode[:t], ahead)[-1].mean(axis=0), episode[t - 1])
        - episode[t + ahead - 1]
        for episode in truth.reshape(-1, 200, truth.shape[1])
        for t in range(1, 201 - ahead, 2)
    ]
    return np.square(found).mean(axis=(0, 2))


@pytest.fixture(scope="module")
def fitted():
    return Forecaster.fit(Log([series([0.8, -0.5]) + 3], 0.1))


def test_it_finds_a_known_autoregression_and_its_spread(fitted):
    assert_allclose(fitted.coefficients[:2], [0.3 * np.eye(2), 0.4 * np.eye(2)], atol=0.04)
    assert errors(fitted, series([0.8, -0.5], seed=1) + 3)[0] < 1.05  # the best possible is 1
    samples = fitted.samples(series([0.8, -0.5], 50, seed=2), 3)
    assert samples.shape == (3, 20, 2)
    assert_allclose(samples.var(axis=1).mean(axis=1), [1, 1.09, 1.33], rtol=0.3)


def test_with_no_past_it_gives_the_logs_own_mean_and_spread(fitted):
    samples = fitted.samples(np.empty((0, 2)), 4)
    assert_allclose(samples.mean(axis=1), 3, atol=0.2)
    assert_allclose(samples[0].var(axis=0), series([0.8, -0.5]).var(), rtol=0.3)


def test_one_component_may_lead_another():
    lead = series([0.5], size=1)[:, 0]
    forecaster = Forecaster.fit(Log([np.column_stack([lead[1:], 1000 * lead[:-1]])], 1))
    forecast = forecaster.samples(np.column_stack([lead[1:60], 1000 * lead[:59]]), 1)
    assert forecast[0, :, 1].mean() == pytest.approx(1000 * lead[59], abs=50)


@pytest.mark.parametrize("poles", [[], [0.8, -0.5]])
def test_it_adapts_to_a_mean_that_the_log_never_showed(poles):
    forecaster = Forecaster.fit(Log([series(poles)], 0.1))
    far = forecaster.samples(series(poles, 100, seed=3) + 20, 40)[-1]
    assert_allclose(far.mean(axis=0), 20, atol=0.8)


def test_it_does_not_lose_to_the_last_value_where_the_truth_is_smoother_than_the_log():
    rough = series([0.98]) + np.random.default_rng(5).normal(size=(4000, 2))
    forecast, hold = errors(Forecaster.fit(Log([rough], 0.1)), series([0.98, 0.5], 2000, seed=1))
    assert forecast < hold


def test_on_independent_draws_it_is_no_worse_than_their_mean():
    truth = series([], seed=1)
    forecast = errors(Forecaster.fit(Log([series([], 500)], 1)), truth)[0]
    assert forecast < 1.01 * np.mean(truth.reshape(-1, 200, 2)[:, 1::2] ** 2)


def test_wild_readings_do_not_spoil_it(fitted):
    log = series([0.8, -0.5]) + 3
    log[[100, 1500, 1501, 3000], [0, 1, 1, 0]] = [500, -80, -80, 1e6]
    history = series([0.8, -0.5], 60, seed=4) + 3
    spoilt, clean = (f.samples(history, 5) for f in (Forecaster.fit(Log([log], 0.1)), fitted))
    assert_allclose(spoilt.mean(axis=1), clean.mean(axis=1), atol=0.1)
    assert spoilt.std() == pytest.approx(clean.std(), rel=0.2)


def test_nothing_is_learned_across_a_gap():
    pieces = [np.full((2, 1), value) for value in series([], 300, size=1)[:, 0]]
    samples = Forecaster.fit(Log(pieces, 1)).samples([[0.5]], 1)
    assert_allclose(samples, 0.5, atol=1e-3)


@pytest.mark.parametrize(
    "values",
    [
        1.02 ** np.arange(300),
        np.arange(300),
        np.sin(np.arange(300)),
        np.ones(300),
        series([1], 300),
    ],
)
def test_it_is_stable_whatever_the_log(values):
    forecaster = Forecaster.fit(Log([values], 1))
    lags = forecaster.process().transition[: -len(forecaster.mean), : -len(forecaster.mean)]
    assert np.abs(np.linalg.eigvals(lags)).max() < 1 + 1e-6
    assert np.isfinite(forecaster.samples(values[:50], 500)).all()


def test_refusals(fitted):
    with pytest.raises(ValueError, match=r"needs at least 40 rows \(4 s\).*has 12"):
        Forecaster.fit(Log([series([], 12)], 0.1))
    with pytest.raises(ValueError, match="must be a Log"):
        Forecaster.fit(series([]))
    with pytest.raises(ValueError, match=r"history must have shape \(t, 2\)"):
        fitted.samples(np.ones((5, 3)), 4)
