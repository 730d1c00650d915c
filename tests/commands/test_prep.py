from dataclasses import replace

import numpy as np
import pytest
from raw_scans import (
    CLEAN,
    WATER_AMPLITUDE,
    amplitude_of,
    deviation_for,
    drifting,
    line,
    mega_pair,
    moved,
    receive_array,
    received,
    scan,
)
from synthetic import complex_noise, dat_bytes

from mrs_cli.formats.registry import read_spectra
from mrs_cli.formats.source import Source
from mrs_cli.processing.edit import off_spectrum

WATER = line(4.65, WATER_AMPLITUDE)


@pytest.fixture
def save(tmp_path):
    def write(**scans):
        for name, spectra in scans.items():
            (tmp_path / f"{name}.dat").write_bytes(dat_bytes(spectra))

    return write


def output(result):
    return read_spectra(Source(data=result.bytes))


def test_raw_data_with_water_and_a_report(run, save, tmp_path):
    array = receive_array(3)
    fids = drifting(8, 1e9)[0]
    fids[5] *= 0.3
    raw = replace(received(fids, ["transient"], array, deviation_for(100)), source="<b>.dat")
    save(meas=raw, ref=received(WATER, [], array, 1))
    words = ["meas.dat", "--water", "ref.dat", "--water-out", "w.dat", "--report", "r.html"]
    first = run("prep", *words)
    made, water = output(first), read_spectra(tmp_path / "w.dat")
    ratio = amplitude_of(made.samples, CLEAN.samples) / amplitude_of(water.samples, WATER)
    assert abs(ratio) == pytest.approx(1, abs=0.01)
    assert made.history[-1].settings["rejected"] == [[5]]
    assert all(
        words in first.stderr for words in ("3 coils", "rejected transient 5", "7 of 8", "NAA")
    )
    page = (tmp_path / "r.html").read_text()
    assert page.count("<img") == 4 and "&lt;b&gt;.dat" in page and "<b>" not in page
    again = run("prep", "-q", *words[:-2]).bytes
    assert np.array_equal(read_spectra(Source(data=again)).samples, made.samples)


@pytest.mark.parametrize("names", [("on.dat", "off.dat"), ("off.dat", "on.dat")])
def test_on_and_off_in_two_files_with_their_own_scales(run, save, names):
    on, off = mega_pair()
    summed = {"averages": 64, "summed": True}
    save(
        on=scan(64 * moved(on, 1, 5), **summed),
        off=scan(off + complex_noise(2048, 0.01), averages=64),
    )
    diff = output(run("prep", "--edit", "diff", *names))
    assert (diff.acquisition.signal_factor, diff.acquisition.averages) == (1, 128)
    assert np.linalg.norm(diff.samples - (on - off)) < 0.04 * np.linalg.norm(on - off)
    assert amplitude_of(off_spectrum(diff).samples, off) == pytest.approx(1, abs=0.03)


def test_several_files_are_transients_unless_their_timings_differ(run, save):
    save(a=CLEAN, b=scan(moved(CLEAN.samples, 2, 40)), c=CLEAN.with_acquisition(te_ms=80))
    made = output(run("prep", "a.dat", "b.dat"))
    assert amplitude_of(made.samples, CLEAN.samples) == pytest.approx(1, abs=0.01)
    assert output(run("prep", "a.dat", "c.dat")).coordinates["series"]["te_ms"] == [30, 80]


@pytest.mark.parametrize(
    ("words", "shape"),
    [
        ("--block 4", {"series": 2}),
        ("--window 6", {"series": 3}),
        ("--stimulus task.txt", {"series": 2}),
        ("--average none --drop 0,6-7", {"transient": 5}),
        ("--align rats --band 3.4 1.8 --duration 200 --average median --worst 1", {}),
        ("--align none --no-reject --no-phase --no-reference --interleave 2", {"series": 2}),
    ],
)
def test_options_give_their_dimensions(run, save, tmp_path, words, shape):
    save(raw=scan(drifting(8, 100)[0], "transient"))
    (tmp_path / "task.txt").write_text("off\non\n" * 4)
    assert output(run("prep", "raw.dat", *words.split())).shape == shape


@pytest.mark.parametrize(
    ("words", "cause", "status"),
    [
        ("one.dat --edit diff", "no on and off", 1),
        ("one.dat --block 2", "needs transients", 1),
        ("one.dat --water-out w.dat", "--water", 1),
        ("one.dat --edit-phase 10", "on and off", 1),
        ("raw.dat --drop 9", "outside 0 to 3", 1),
        ("raw.dat --block 9", "too few", 1),
        ("raw.dat --block 2 --window 2", "one of", 2),
        ("raw.dat --stimulus task.txt", "labels 3", 1),
        ("one.dat short.dat", "number of points", 1),
        ("zeros.dat", "zeros", 1),
    ],
)
def test_mistakes_get_one_line(run, save, tmp_path, words, cause, status):
    save(one=CLEAN, raw=scan(drifting(4, 100)[0], "transient"))
    save(short=scan(CLEAN.samples[:512]), zeros=scan(0 * CLEAN.samples))
    (tmp_path / "task.txt").write_text("a\nb\na\n")
    assert run("prep", "-q", *words.split(), check=False).refused(cause, status=status)


@pytest.mark.parametrize("points", [2, 5, 40])
@pytest.mark.parametrize("header", [{}, {"dwell_s": 0.02}, {"nucleus": "13C", "mhz": 31.0}])
def test_odd_small_scans_go_through_or_are_refused(run, points, header):
    fids = 5 + complex_noise((2, 2, 16, points), 0.1)
    raw = scan(fids, "coil", "edit", "transient", **header)
    result = run("prep", "--edit-on", 0, "-q", stdin=dat_bytes(raw), check=False)
    if points < 10 and not header:  # no point falls on creatine
        assert result.refused("too little of the spectrum")
    else:
        assert output(result).samples.shape == (points,)


def test_averaging_unlike_scans_is_doubted(run, save):
    on, off = mega_pair()
    save(on=scan(on), off=scan(off), late=scan(off, te_ms=80))
    assert "give --edit" in run("prep", "on.dat", "off.dat").stderr
    assert "averaged nevertheless" in run("prep", "off.dat", "late.dat", "--as-transients").stderr


@pytest.mark.parametrize("options", [(), ("--edit", "diff")])
def test_several_files_that_are_marked_on_and_off_are_not_averaged_together(run, save, options):
    on, off = (fid + complex_noise(2048, 0.01) for fid in mega_pair())
    save(on=scan(on, edit="on"), off=scan(off, edit="off"))
    names = ["off.dat", "on.dat"] * 2
    joined = run("proc", "-i", names[0], "concatenate", *names[1:], "--dim", "transient").bytes
    for result in run("prep", *options, *names), run("prep", "--edit", "diff", stdin=joined):
        assert output(result).acquisition.edit == "diff"
        assert amplitude_of(output(result).samples, on - off) == pytest.approx(1, abs=0.02)


def test_a_water_reference_among_the_files_is_noticed(run, save):
    noise = complex_noise(2048, 0.1)
    save(a=scan(CLEAN.samples + noise), b=scan(CLEAN.samples - noise), w=scan(WATER + noise))
    assert "looks like unsuppressed water" in run("prep", "a.dat", "w.dat").stderr
    assert "warning" not in run("prep", "a.dat", "b.dat").stderr
    assert "warning" not in run("prep", "w.dat", "w.dat").stderr


def test_what_bandwidth_does_to_the_water_is_said(run, save):
    save(a=CLEAN, w=scan(WATER))
    for program, words in (("prep", "replaces its own 2000 Hz"), ("ecc", "keeps its own 2000 Hz")):
        assert words in run(program, "a.dat", "--water", "w.dat", "--bandwidth", 2500).stderr
        assert (
            "its own" not in run(program, "a.dat", "--water", "w.dat", "--bandwidth", 2000).stderr
        )


def test_a_threshold_that_nothing_uses_is_named(run, save):
    save(a=CLEAN)
    assert "--reject does nothing" in run("prep", "a.dat", "--reject", 2, "--no-reject").stderr
