"""The quick way for a site of one parameter gives what the general way gives."""

import numpy as np
import pytest

from mrs_cli.fitting.automatic._mixtures import gaussian_site, matched_site


@pytest.mark.parametrize("seed", range(20))
def test_one_blur_for_all_points_is_the_same_blur_for_each(seed):
    rng = np.random.default_rng(seed)
    site = gaussian_site(np.array([1]), rng.normal(), 10 ** rng.uniform(-1, 1))
    mean, covariance = rng.normal(size=2), np.diag(10 ** rng.uniform(-2, 1, 2))
    points, weights, blur = rng.normal(0, 2, (9, 1)), rng.random(9), rng.uniform(0.1, 1)
    quick, general = (
        matched_site(site, mean, covariance, points, weights, own)
        for own in (blur, np.full(9, blur))
    )
    for name in ("precision", "pull", "posterior"):
        np.testing.assert_allclose(getattr(quick, name), getattr(general, name), 1e-8, 1e-12)
