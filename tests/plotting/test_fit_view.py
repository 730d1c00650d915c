import re
from dataclasses import replace

import numpy as np
import pytest
from drawn import svg_texts, true_fit
from synthetic import BRAIN, singlets

from mrs_cli.fitting.result import DELAY, Curves, Group
from mrs_cli.plotting import svg, traces
from mrs_cli.plotting.fit_view import view_of_fit
from mrs_cli.plotting.labels import rounded


def test_lines_stand_upright_whatever_the_fits_phase_and_delay():
    upright = view_of_fit(true_fit())
    assert upright.ppm[upright.data.argmax()] == pytest.approx(2.008, abs=0.01)
    assert upright.data.max() == pytest.approx(36 / (np.pi * 5 * 8e-4), rel=0.05)
    assert np.allclose(view_of_fit(true_fit(phase=2.5)).data, upright.data)

    late = true_fit(phase=-2, points=513)
    peaks = late.peaks.copy()
    peaks[:, DELAY] = 8e-4
    view = view_of_fit(replace(late, peaks=peaks, fid=late.fid[1:]))
    assert abs(view.residual).max() < 1e-9
    assert np.corrcoef(view.data, upright.data)[0, 1] > 0.99


def test_an_inverted_line_stays_inverted():
    view = view_of_fit(true_fit(phase=1, size=-1))
    assert view.fit.min() < -2000 and view.fit.max() < 0


def test_what_the_omitted_points_hold_is_the_baseline_and_nothing_else_is():
    fit = true_fit()
    broad = np.r_[400, 300j, -100, np.zeros(509)]
    missed = singlets([(1.3, 5)], points=512, dwell_s=8e-4).samples
    whole = view_of_fit(replace(fit, fid=fit.fid + broad, extra={"fit_range": [1, 512]}))
    assert whole.baseline is None and abs(whole.residual).max() > 300

    later = replace(fit, fid=fit.fid + broad, extra={"fit_range": [4, 512]})
    view = view_of_fit(later)
    assert abs(view.residual).max() < 1e-9 and np.allclose(view.baseline, whole.residual)
    assert np.allclose(sum(view.components.values()) + view.baseline, view.fit)
    assert "first 3 points" in view.baseline_label
    left = view_of_fit(replace(later, fid=later.fid + missed))
    assert left.ppm[left.residual.argmax()] == pytest.approx(1.3, abs=0.01)
    assert left.residual.max() > 0.9 * 5 / (np.pi * 5 * 8e-4)


def test_every_peak_is_drawn_once_even_when_groups_overlap_or_miss_some():
    view = view_of_fit(true_fit(groups=(Group("a", (0, 1)), Group("b", (1, 2)))))
    assert list(view.components) == ["a", "b", "peak 4"] and abs(view.residual).max() < 1e-9


def test_a_basis_fit_is_drawn_from_its_curves():
    ppm = np.linspace(4, 1, 50)
    view = view_of_fit(true_fit(curves=Curves(ppm, ppm**2, ppm, 0 * ppm, {"NAA": ppm})), (2, 3))
    assert np.allclose(view.residual, view.ppm**2 - view.ppm) and 2 <= view.ppm.min() < 2.1


MIRRORED = [(9.3 - ppm, size) for ppm, size in BRAIN]


@pytest.mark.parametrize(
    "lines, band",
    [
        (BRAIN, (0.2, 4.2)),
        ([*BRAIN, (4.65, 4000)], (0.2, 4.2)),
        ([*MIRRORED, (4.65, 4000)], (5.1, 9.1)),
        ([*BRAIN, (4.65, 70000)], (3.65, 5.65)),
    ],
)
def test_the_default_band_holds_the_signals(lines, band):
    assert traces.usual_band(singlets(lines, noise=1)) == pytest.approx(band)


def test_the_default_band_of_a_fit_follows_its_peaks_and_nucleus():
    assert view_of_fit(true_fit(lines=MIRRORED)).band == pytest.approx((5.1, 9.1), abs=0.02)
    low, high = view_of_fit(true_fit(lines=[(4.65, 1)])).band
    assert 3.5 < low < 4.4 and 4.9 < high < 5.8
    phosphorus = singlets([(0, 1)], nucleus="31P", mhz=51.7, dwell_s=3e-4)
    assert traces.usual_band(phosphorus) == (-20, 10)


def test_a_step_at_the_end_of_the_fid_does_not_ring():
    clean = singlets()
    stepped = clean.with_samples(clean.samples + np.r_[np.zeros(2044), 10, 20, 40, 80])
    change = traces.spectrum_trace(stepped).y - traces.spectrum_trace(clean).y
    assert abs(change).max() < 1  # 150 without the fade


def test_thinning_keeps_every_extreme():
    y = np.zeros(100_001)
    y[[777, 99_999]] = 5, -3
    thin = traces.thinned(traces.Trace("", np.arange(len(y)), y), 100)
    assert len(thin.x) <= 205 and thin.x[[thin.y.argmax(), thin.y.argmin()]].tolist() == [
        777,
        99_999,
    ]


def test_the_small_svg_puts_the_peak_over_its_tick():
    markup = svg.spectra_svg(singlets([(3, 1)]))
    outline = markup.split(' d="m')[1].split('"')[0].replace("-", " -")
    x, y = np.cumsum(np.array(outline.split(), int).reshape(-1, 2), axis=0).T / 10
    assert x[y.argmin()] == pytest.approx(14 + 692 * (4.2 - 3) / 4, abs=1)
    tick = re.search(r'<text x="([\d.]+)" y="\d+">3<', markup)
    assert float(tick[1]) == pytest.approx(x[y.argmin()], abs=1)
    assert "residual" in "".join(svg_texts(svg.fit_svg(true_fit())))
    name = "a<b & 'c'\x01"
    line = traces.Trace(name, np.arange(3.0), np.zeros(3))
    assert "— a<b & 'c'\ufffd" in svg_texts(svg.traces_svg([line]))


def test_pages_by_the_thousand_need_no_matplotlib(shell):
    script = "import sys, mrs_cli.plotting.svg, mrs_cli.commands.plot; print(*sys.modules)"
    assert not {"matplotlib", "scipy"} & set(shell(f"python -c '{script}'").stdout.split())


def test_cells_keep_their_significant_digits():
    values = [9.996, 0.5, 1234.5, 3.3e-5, -0.0, float("inf"), None, 7]
    assert list(map(rounded, values)) == ["10.0", "0.500", "1234", "3.30e-05", "0", "", "", "7"]
