from pathlib import Path

import numpy as np
import pytest
from synthetic import dat_bytes, singlets

from mrs_cli.formats.registry import read_spectra

CALLS = {
    "ecc": "-ecc {}",
    "quality": "-quality 0 {} -norm -f 8",
    "quecc": "-scale -bc -if -quecc 400 500 {} -norm -scale -bc -if",
}


@pytest.fixture
def pair(run):
    data = singlets(phase=1, gauss=3, noise=0.1, points=1024)
    water = singlets([(4.62, 7e4)], phase=1, gauss=3, noise=0.1, points=1024, seed=1)
    Path("m.dat").write_bytes(dat_bytes(data))
    Path("w.dat").write_bytes(dat_bytes(water))
    return data.samples, water.samples, data.time_s


def convert(run, line, check=True):
    return run("convert", "--4t-cv", *line.split(), check=check)


def samples(name):
    return np.loadtxt(name, skiprows=12).view(complex)


@pytest.mark.parametrize("name", CALLS)
def test_the_originals_outputs_come_back(run, shared, name):
    folder = shared / "fitman/lineshape"
    words = [word.format(folder / "water.fid") for word in CALLS[name].split()]
    run("convert", "--4t-cv", folder / "metab.fid", name, *words)
    for file in (f"{name}_s.dat", f"{name}_uns.dat"):
        ours, theirs = read_spectra(file), read_spectra(folder / file)
        assert abs(ours.samples - theirs.samples).max() < 1e-5 * abs(theirs.samples).max()
        assert ours.acquisition.signal_factor == pytest.approx(theirs.acquisition.signal_factor)


def test_options_belong_to_the_file_that_they_follow(run, pair):
    data, water, time = pair
    result = convert(run, "m.dat out -scaleby 2 -f 3 -zf 4096 -quality -2000 w.dat -norm -scale")
    assert "amplifies noise" in result.stderr
    ratio = water / abs(water[:50]).max()
    expected = 2 * data / ratio * np.exp(-3 * np.pi * abs(time - 0.002))
    assert samples("out_s.dat") == pytest.approx(np.pad(expected, (0, 1024)), rel=1e-6)
    assert samples("out_uns.dat") == pytest.approx(1e-4 * water / ratio, rel=1e-6)
    assert [read_spectra(f"out_{end}.dat").acquisition.scale for end in ("s", "uns")] == [2, 1e-4]


def test_quecc_joins_its_two_parts(run, pair):
    data, water, _ = pair
    convert(run, "m.dat out -if -quecc 400 500 w.dat -norm -if --plain")
    assert samples("out_s.dat")[200:] == pytest.approx((data * abs(water) / water)[200:], rel=1e-6)
    early = np.log(samples("out_uns.dat")[:200].real)
    assert np.diff(early) == pytest.approx(np.log(abs(water[200] / water[0])) / 200, rel=1e-5)
    assert early[-1] == pytest.approx(np.log(abs(water[200])))
    assert "#" not in Path("out_s.dat").read_text()


def test_one_file_alone(run, pair):
    convert(run, "m.dat out -scale -bc")
    assert samples("out_s.dat") == pytest.approx((pair[0] - pair[0][-128:].mean()) / 10, abs=1e-8)
    assert not Path("out_uns.dat").exists()


@pytest.mark.parametrize(
    ("line", "words", "status"),
    [
        ("m.dat", "IN OUT", 2),
        ("m.dat out -ecc", "IN OUT", 2),
        ("m.dat out -scal", "did you mean -scale", 2),
        ("m.dat out -quality w.dat", "not a number", 2),
        ("m.dat out -zf", "lacks a number", 2),
        ("m.dat out -scale -scaleby 2", "not both", 2),
        ("m.dat out -ecc w.dat -quality 0 w.dat", "only one", 2),
        ("m.dat out -quecc 2048 0 w.dat", "4 to 2046", 1),
        ("m.dat out -zf 999999999999", "limit", 1),
        ("w.dat out -ecc m.dat", "water-suppressed", 1),
        ("m.dat out -ecc missing.dat", "missing.dat", 1),
        ("m.dat out -ecc long.dat", "points or dwell", 1),
    ],
)
def test_bad_calls_leave_nothing(run, pair, line, words, status):
    Path("long.dat").write_bytes(dat_bytes(singlets([(4.65, 7e4)])))
    assert convert(run, line, check=False).refused(words, status=status)
    assert not list(Path().glob("*out*"))
