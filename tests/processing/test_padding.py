"""The quick test for padding never hides what the full search would find."""

import numpy as np

from mrs_cli.processing import _padding


def test_it_finds_what_the_full_search_finds(monkeypatch):
    rng = np.random.default_rng(0)
    fids = []
    for _ in range(1500):
        points = rng.integers(80, 400)
        fid = rng.normal(size=points) + 10 ** rng.uniform(0, 3) * np.exp(-np.arange(points) / 30)
        fid[rng.integers(40, points + 1) :] *= 10 ** rng.uniform(-3, -0.5)
        fids.append(fid)
    quick = list(map(_padding.measured_points, fids))
    monkeypatch.setattr(_padding, "_may_fall", lambda _: True)
    assert quick == list(map(_padding.measured_points, fids))
    assert 300 < sum(found < len(fid) for found, fid in zip(quick, fids, strict=True)) < 1200
