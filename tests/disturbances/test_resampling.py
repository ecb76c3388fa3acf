import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import Log, load_log
from drddp_gym.disturbances.recordings import as_log

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def vane(tmp_path):
    (tmp_path / "vane.csv").write_text("time,speed,WDIR\n0,1,350\n1,3,10\n2,1,350\n")
    return tmp_path / "vane.csv"


@pytest.mark.parametrize("angles", [{"WDIR": "degrees"}, {"wdir": 360}, {2: 360}, ["WDIR"], "WDIR"])
def test_an_angle_goes_the_short_way_round(vane, angles):
    for log in (
        load_log(vane, dt=0.5, angles=angles),
        load_log(vane, angles=angles).resampled(0.5),
        as_log("log", {"path": vane, "angles": angles}, 0.5, 2),
    ):
        assert log.pieces[0].T.tolist() == [[1, 2, 3, 2, 1], [350, 0, 10, 0, 350]]


@pytest.mark.parametrize(
    ("period", "low", "given"),
    [(360, -180, True), (math.tau, 0, True), (math.tau, -math.pi, "radians"), (4096, 0, 4096)],
)
def test_a_turning_angle_under_a_clock_that_jitters(tmp_path, period, low, given):
    times = np.arange(200) + np.random.default_rng(0).uniform(-0.2, 0.2, 200)
    rows = np.column_stack([times, times * period / 17 % period + low])
    np.savetxt(tmp_path / "turn.txt", rows, header="time q")
    log = load_log(tmp_path / "turn.txt", angles={"q": given})
    even = times[0] + log.dt * np.arange(log.rows)
    assert_allclose(log.pieces[0][:, 0], even * period / 17 % period + low, atol=1e-6 * period)


@pytest.mark.parametrize(("values", "unit"), [([350, 10, 350], "degrees"), ([3, -3, 3], "radians")])
def test_one_warning_names_the_setting(values, unit):
    log = Log([np.array(values * 5)[:, None]] * 3, 1, ["q"])
    with pytest.warns(UserWarning, match=f"angles=.'q': '{unit}'.") as caught:
        assert log.resampled(0.5).resampled(0.25).pieces[0][2, 0] == np.mean(values[:2])
    assert len(caught) == 1
    log.resampled(0.5, angles={"q": False})
    log.resampled(2)  # which interpolates nothing


@pytest.mark.parametrize("scale", [1, 6, 100, 350])
def test_noise_is_no_angle(scale):
    rng = np.random.default_rng(0)
    Log(scale * np.column_stack([rng.random(500), rng.normal(size=500)]), 1).resampled(0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": {"WDR": 360}}, "Did you mean 'WDIR'"),
        ({"angles": {"WDIR": "deg"}}, "Accepted: degrees, radians"),
        ({"angles": {"WDIR": -1}}, "above 0"),
        ({"angles": 360}, "each column's period"),
        ({"angles": ["WDIR"], "columns": ["speed"]}, "'WDIR', which is not read"),
    ],
)
def test_wrong_angles_are_named(vane, options, message):
    with pytest.raises(ValueError, match=message):
        load_log(vane, **options)
