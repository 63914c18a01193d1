"""A quick part of the reproduction of the paper's tables, at the paper's sizes."""

import pytest

from tests.paper_tables import SETTINGS, WISHART_MOMENTS


@pytest.mark.parametrize(
    ("name", "runs", "methods"),
    [
        ("normal, n = 500", 100, None),
        ("binary, n = 500", 60, ["unknown"]),
        ("wishart, n = 500", 60, ["unknown"]),
        ("d = 450", 100, None),
        ("dense, n = 600", 25, ["AR(1)", "unknown"]),
        ("sparse, n = 600", 15, ["scaled_lasso", "scaled_mcp"]),
    ],
)
@pytest.mark.slow
def test_the_papers_tables_within_monte_carlo_error(name, runs, methods):
    setting = SETTINGS[name]
    found = setting.comparison(setting.draws(runs, methods))
    assert found["mean_z"].abs().max() < 3
    # So few runs say too little about the SD of a heavy-tailed ratio.
    assert found.query("quantity != 'snr'")["sd_z"].abs().max() < 3.5


def test_the_wishart_draw_has_the_papers_moments():
    scenario = SETTINGS["wishart, n = 500"].scenario()
    image = scenario.cov @ scenario.beta
    assert (scenario.tau2, image @ image) == pytest.approx(WISHART_MOMENTS, abs=2e-4)
