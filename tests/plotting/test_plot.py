import re
from dataclasses import replace

import numpy as np
import pytest
from drawn import save_fits, save_nifti, svg_texts, true_fit
from matplotlib.text import Text
from synthetic import BRAIN, dat_bytes, singlets

from mrs_cli.fitting.result import Group
from mrs_cli.spectra import Spectra, stack

COORD = """ LCModel (Version 6.3-1B)
   3 lines in following concentration table = NCONC+1
     Conc.  %SD /Cr+PCr   Metabolite
    12.000   4%   1.500   NAA
     8.000   5%   1.000   Cr+PCr
   3 points on ppm-axis = NY
   4.0 3.0 2.0
 NY phased data points follow
   1.0 2.0 5.0
 NY points of the fit to the data follow
   1.0 2.5 4.0
   0 lines in following diagnostic table
"""


@pytest.fixture
def brain(tmp_path):
    (tmp_path / "brain.dat").write_bytes(dat_bytes(singlets(points=512, dwell_s=8e-4)))
    save_fits(tmp_path / "brain.out", true_fit(noise=0.5))


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def curves(axes):
    return [line.get_xydata().T for line in axes.lines if len(line.get_xdata()) > 2]


def test_a_spectrum_runs_right_to_left_with_its_peak_in_place(figure_of, brain):
    (axes,) = figure_of("brain.dat").axes
    ((x, y),) = curves(axes)
    assert axes.get_xlim() == pytest.approx((4.2, 0.2), abs=0.02)
    assert x[y.argmax()] == pytest.approx(2.008, abs=0.01)
    (axes,) = figure_of("brain.dat", "--fid", "--part", "magnitude", "--band", 0, 100).axes
    ((x, y),) = curves(axes)
    assert axes.get_xlim() == pytest.approx((0, 100), abs=1) and y[0] == pytest.approx(90)


def test_overlays_share_a_scale_unless_normalised_and_stacks_rise(figure_of, tmp_path):
    scans = [
        singlets([(2, 4)], points=256, te_ms=30),
        singlets([(2, 100)], points=256, te_ms=144, scale=100),
    ]
    save_nifti(tmp_path / "echoes.nii", stack(scans))
    figure = figure_of("echoes.nii")
    first, second = (y for _, y in curves(figure.axes[0]))
    assert np.allclose(first, 4 * second) and {"TE 30 ms", "TE 144 ms"} <= set(texts(figure))
    first, second = (
        y for _, y in curves(figure_of("echoes.nii", "--normalize", "--stack").axes[0])
    )
    assert np.allclose(second - first, (second - first)[0]) and second[0] > first[0] + 0.3
    assert len(curves(figure_of("echoes.nii", "--at", "series=1").axes[0])) == 1


def test_a_fit_has_residual_and_metabolites_on_one_scale(figure_of, brain):
    figure = figure_of("brain.out")
    data, fit, residual, naa, *_ = (y for _, y in curves(figure.axes[0]))
    assert np.ptp(residual - (data - fit)) < 1e-9 and residual.min() > data.max()
    assert np.ptp(naa) == pytest.approx(np.ptp(fit), rel=0.02) and (naa < data).all()
    assert {"NAA", "Cr", "Cho", "residual"} <= set(texts(figure))
    shown = texts(figure_of("brain.out", "--metabolites", "tcr"))
    assert "tCr" in shown and "NAA" not in shown


def test_a_fit_without_data_takes_them_from_the_next_file(figure_of, run, brain, tmp_path):
    save_fits(tmp_path / "bare.out", true_fit(fid=None))
    alone = figure_of("bare.out")
    assert "residual" not in texts(alone) and "does not carry its data" in alone.stderr
    both = figure_of("bare.out", "brain.dat")
    data, fit, *_ = (y for _, y in curves(both.axes[0]))
    assert np.allclose(data, fit, atol=1e-4) and both.stderr == ""

    (tmp_path / "other.dat").write_bytes(dat_bytes(singlets(phase=2, points=512, dwell_s=8e-4)))
    assert "does not resemble" in run("plot", "bare.out", "other.dat").stderr
    (tmp_path / "fast.dat").write_bytes(dat_bytes(singlets()))
    assert run("plot", "bare.out", "fast.dat", check=False).refused("fast.dat", "dwell time")


def test_old_mirrored_files_are_shown_and_can_be_turned(figure_of, tmp_path):
    fit = true_fit(phase=0.7, lines=[(9.3 - ppm, size) for ppm, size in BRAIN])
    save_fits(tmp_path / "old.out", fit)
    (tmp_path / "old.dat").write_bytes(dat_bytes(Spectra(fit.fid, fit.acquisition)))
    for name in ("old.out", "old.dat"):
        figure = figure_of(name)
        assert figure.axes[0].get_xlim() == pytest.approx((9.1, 5.1), abs=0.02)
        assert "--mirror" in figure.stderr
        x, y = curves(figure_of(name, "--mirror").axes[0])[0]
        assert x[y.argmax()] == pytest.approx(2.008, abs=0.02)
    data, model, *_ = (y for _, y in curves(figure_of("old.out", "--mirror").axes[0]))
    assert np.allclose(data, model, atol=1e-4)


def test_a_guess_is_drawn_where_the_template_puts_it(figure_of, brain, tmp_path):
    head = "[Parameters]\nnumber_peaks 1\nshift_units ppm\n[Peaks]\n"
    (tmp_path / "t.ges").write_text(head + "1 2.0 5 36 0 0 0\n")
    (tmp_path / "t.cst").write_text(head + "1 {s} {w} {a} {p} @{d} @{g}\n")
    figure = figure_of("brain.dat", "--guess", "t.ges")
    x, guess = curves(figure.axes[0])[1]
    assert x[guess.argmax()] == pytest.approx(2.65, abs=0.01)
    assert "guess" in texts(figure) and "fit" not in texts(figure)


def test_the_summary_has_the_numbers_of_mrs_quant_and_the_flags(figure_of, run, brain, tmp_path):
    save_fits(tmp_path / "a.out", true_fit(flags=("did not converge",), quality={"snr": 41.2}))
    shown = texts(figure_of("a.out", "--summary"))
    assert shown[shown.index("tNAA") :][:4] == ["tNAA", "36.0", "1.50", "1.4"]
    assert "did not converge" in " ".join(shown) and "SNR 41" in " ".join(shown)

    water = singlets([(4.65, 2 * 35880 * 1.2)], noise=1)
    (tmp_path / "water.dat").write_bytes(dat_bytes(water))
    for extra in ([], ["--wide"]):
        table = run("quant", "a.out", "--water", "water.dat", "--water-conc", 35880, *extra).bytes
        shown = texts(figure_of("a.out", "-", stdin=table))
        assert "mM" in shown and "10.0" in shown[shown.index("tNAA") :][:3]
    stranger = table.replace(b"brain.dat", b"else.dat")
    assert run("plot", "a.out", "-", "-o", "a.png", stdin=stranger, check=False).refused("no rows")


def test_lcmodels_fit_and_numbers_stand_beside_ours(figure_of, brain, tmp_path):
    (tmp_path / "lcm.coord").write_text(COORD)
    figure = figure_of("brain.out", "lcm.coord", "--summary")
    data, fit = (y for _, y in curves(figure.axes[1])[:2])
    assert data / data[0] == pytest.approx([1, 2, 5]) and fit[2] / data[0] == pytest.approx(4)
    shown = texts(figure)
    assert {"A: brain.dat", "B: lcm.coord"} <= set(shown)
    assert shown[shown.index("tCr") :][:5] == ["tCr", "1.00", "2.1", "1.00", "5.0"]


def test_many_fits_are_stacked_or_get_a_page_each(figure_of, run, tmp_path):
    fits = [true_fit(source=f"scan{n}.dat", points=128) for n in range(4)]
    failed = replace(fits[0], source="bad.dat", error="no signal", fid=None)
    save_fits(tmp_path / "all.out", *fits, failed)
    figure = figure_of("all.out")
    assert run("plot", "all.out", "--metabolites", "NAA", check=False).refused("stack", ".pdf")
    assert "scan3.dat" in texts(figure) and "1 of 5 fits" in figure.stderr
    save_fits(tmp_path / "bad.out", failed)
    assert run("plot", "bad.out", "-o", "bad.png", check=False).refused("bad.dat", "no signal")
    pdf = run("plot", "all.out", "--metabolites", "NAA", "--format", "pdf").bytes
    assert len(re.findall(rb"/Type /Page\b", pdf)) == 5


@pytest.mark.parametrize("style, start", [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")])
def test_the_extension_gives_the_format_and_the_bytes_repeat(
    run, shell, brain, tmp_path, style, start
):
    run("plot", "brain.out", "-o", f"a.{style}")
    (tmp_path / "matplotlibrc").write_text("axes.facecolor: red\n")
    again = shell(f"SOURCE_DATE_EPOCH=5 mrs-plot --format {style} < brain.out").bytes
    assert again.startswith(start) and again == (tmp_path / f"a.{style}").read_bytes()


def test_names_stay_text_in_pictures(run, tmp_path):
    name = r"$\frac{a$ <b> & 'c' $x^2$"
    save_fits(tmp_path / "a.out", true_fit(source=name, groups=(Group("_$a$\x07", (0,), 3),)))
    shown = svg_texts(run("plot", "a.out", "--format", "svg").bytes)
    assert name in shown and "_$a$\ufffd" in shown
    assert "\x07" not in run("plot", "a.out", "--values").stdout


def test_text_shows_the_peak_over_its_place_on_the_axis(run, brain):
    lines = run("plot", "brain.dat").stdout.splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80 and lines[-1].endswith("ppm")
    tip = len(lines[1]) - len(lines[1].lstrip())
    assert abs(tip - lines[-1].index(" 2 ") - 1) <= 1 and lines[-1].split()[0] == "4"
    assert "residual" in run("plot", "brain.out").stdout


@pytest.mark.parametrize(
    "arguments, words, status",
    [
        ("brain.dat -o a.jpg", "a.jpg .png", 2),
        ("brain.dat --band 40 50 -o a.png", "nothing 40", 1),
        ("brain.dat --size 40 40 --dpi 1200 -o a.png", "pixels limit", 1),
        ("brain.dat --band 2 2", "--band", 2),
        ("brain.dat --summary -o a.png", "--summary fit", 2),
        ("brain.out --fid -o a.png", "--fid", 2),
        ("brain.out --metabolites NAB -o a.png", "NAB NAA", 1),
        ("brain.out --column mM -o a.png", "mrs-quant", 1),
        ("brain.dat --at coil=1 -o a.png", "brain.dat coil", 1),
        ("brain.dat --at 3", "x=3", 2),
        ("brain.dat --image brain.dat -o a.png", "brain.dat NIfTI", 1),
        ("brain.dat --format svg -o brain.dat", "input", 1),
        ("missing.dat -o a.png", "missing.dat", 1),
        ("-o a.png", "empty", 1),
    ],
)
def test_what_cannot_be_drawn_is_refused_in_a_line(run, brain, tmp_path, arguments, words, status):
    assert run("plot", *arguments.split(), check=False).refused(*words.split(), status=status)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["brain.dat", "brain.out"]


def test_the_labs_fit_lies_on_its_data(figure_of, shared):
    lab = shared / "fitman" / "lab"
    figure = figure_of(lab / "te60.out", lab / "te60.dat")
    (x, data), (_, fit), *_ = curves(figure.axes[0])
    assert x[data.argmax()] == pytest.approx(2.0, abs=0.03) and figure.stderr == ""
    assert np.std(data - fit) < 0.02 * np.ptp(data) and data.min() > -0.15 * data.max()
