import json
import sys
import zlib
from dataclasses import replace
from importlib.machinery import PathFinder

import numpy as np
import pytest
from synthetic import complex_noise, dat_bytes, singlets

from mrs_cli.formats import registry
from mrs_cli.formats._entry_points import may_be_declared
from mrs_cli.formats.other_tools import jmrui
from mrs_cli.formats.registry import read_datasets, read_spectra
from mrs_cli.formats.source import Source
from mrs_cli.spectra import Geometry

ONE = replace(
    singlets(points=128, averages=16, summed=True, gain_db=6.0, sequence="press"),
    geometry=Geometry((20.0, 20.0, 15.0), np.diag([20.0, 20, 15, 1])),
    source="it's $END.dat",
)
MANY = replace(
    singlets(nucleus="31P", mhz=49.9),
    samples=complex_noise((2, 3, 1, 2, 16), 1),
    dims=("x", "y", "z", "series"),
    coordinates={"series": {"te_ms": [30, 60]}},
)
WITHOUT_HEADER = ("--mhz", 123.25, "--bandwidth", 2000)


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "one.dat").write_bytes(dat_bytes(ONE))
    (tmp_path / "many.dat").write_bytes(dat_bytes(MANY))


@pytest.fixture
def with_water(tmp_path, run):
    """A file that holds its own water: a control file, which names a RAW and an H2O."""
    (tmp_path / "w.dat").write_bytes(dat_bytes(singlets([(4.65, 900)], points=128)))
    run("convert", "one.dat", "--water", "w.dat", "-o", "both.RAW")
    return "both.control"


def read(result):
    return read_spectra(Source(data=result.bytes))


@pytest.mark.filterwarnings("ignore::mrs_cli.errors.MrsWarning")
@pytest.mark.parametrize("to", ["dat", "nifti", "lcmodel", "jmrui", "text", "spectrum"])
@pytest.mark.parametrize("name, spectra", [("one.dat", ONE), ("many.dat", MANY)])
def test_round_trips_keep_everything_and_a_cut_is_noticed(run, to, name, spectra):
    written = run("convert", name, "--to", to)
    back = read(written)
    assert np.allclose(back.samples, spectra.samples, 1e-8, 1e-7)
    assert back.acquisition == spectra.acquisition
    assert (back.dims, back.coordinates) == (spectra.dims, spectra.coordinates)
    assert (back.source, back.geometry.voxel_mm) == (spectra.source, spectra.geometry.voxel_mm)
    assert [(step.program, step.settings["to"]) for step in back.history] == [("mrs-convert", to)]
    assert run("convert", name, "--to", to).bytes == written.bytes
    last_line = written.bytes.rindex(b"\n", 0, -1) + 1
    for end in (last_line, -5):
        assert run("convert", stdin=written.bytes[:end], check=False).refused("cut short")


@pytest.mark.parametrize("to", ["dat", "lcmodel", "jmrui", "tarquin", "text"])
def test_plain_files_hold_the_samples_in_the_formats_own_sense(run, to):
    written = run("convert", "one.dat", "--to", to, "--plain")
    assert b"mrs-convert" not in written.bytes
    last = [float(word) for word in written.stdout.split()[-4:]]
    pair = complex(last[0], -last[1]) if to == "jmrui" else complex(*last[2:])
    assert pair == pytest.approx(ONE.samples[-1])
    missing = {"lcmodel": ("--bandwidth", 2000), "text": WITHOUT_HEADER}.get(to, ())
    back = read(run("convert", *missing, stdin=written.bytes))
    assert np.allclose(back.samples, ONE.samples, 1e-8, 1e-7)
    assert (back.acquisition.dwell_s, back.acquisition.mhz) == (5e-4, 123.25)
    assert back.acquisition.te_ms == (None if to in ("jmrui", "text") else 30)


def test_an_edited_header_wins_over_our_remark(run):
    text = run("convert", "one.dat", "--to", "lcmodel").stdout.replace("ECHOT = 30.0", "ECHOT = 35")
    assert read(run("convert", stdin=text.encode())).acquisition.te_ms == 35


def test_the_spectrum_has_naa_at_its_shift(run, tmp_path):
    run("convert", "one.dat", "--to", "spectrum", "-o", "a.csv")
    ppm, real, _ = np.loadtxt(tmp_path / "a.csv", delimiter=",").T
    assert ppm[real.argmax()] == pytest.approx(2.008, abs=0.07)


@pytest.mark.parametrize(
    "name, format",
    [
        ("a.NII.gz", "nifti-mrs"),
        ("a.raw", "lcmodel-raw"),
        ("a.dpt", "tarquin-dpt"),
        ("a", "fitman-dat"),
    ],
)
def test_the_extension_chooses_the_format(run, name, format):
    run("convert", "one.dat", "-o", name)
    assert json.loads(run("convert", name, "--info").stdout)["format"] == format


def test_info(run):
    assert json.loads(run("convert", "one.dat", "--info", "--te", 11, 24).stdout) == {
        **{"format": "fitman-dat", "points": 128, "dwell_s": 5e-4, "mhz": 123.25, "nucleus": "1H"},
        **{"te_ms": 35, "tr_ms": 2000, "averages": 16, "shape": {}, "voxel_mm": [20, 20, 15]},
    }
    both = json.loads(run("convert", "one.dat", "many.dat", "--info").stdout)
    assert [(one["file"], one["shape"]) for one in both] == [
        ("one.dat", {}),
        ("many.dat", MANY.shape),
    ]
    bare = run("convert", "one.dat", "--to", "text", "--plain").bytes
    assert json.loads(run("convert", "--info", stdin=bare).stdout)["mhz"] is None


def test_water_inside_a_file(run, tmp_path, with_water):
    assert "--water-out" in run("convert", with_water).stderr
    run("convert", with_water, "--te", 35, "-o", "m.dat", "--water-out", "w.nii")
    water = read_spectra(tmp_path / "w.nii")
    assert water.samples[0] == 900 and water.acquisition.te_ms == 35
    refusal = run("convert", "one.dat", "-o", "x.dat", "--water-out", "y.dat", check=False)
    assert refusal.refused("no water frames") and not (tmp_path / "x.dat").exists()


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_folder_of_outputs_goes_on_after_a_bad_file(run, tmp_path, with_water, jobs):
    for name in ("s1", "s2"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "scan.dat").write_bytes(dat_bytes(ONE))
    (tmp_path / "bad.dat").write_bytes(dat_bytes(ONE)[:900])
    names = ("s1/scan.dat", "bad.dat", "s2/scan.dat", "gone", "many.dat", with_water)
    result = run("convert", *names, "--out-dir", "new/out", "-j", jobs, check=False)
    assert result.status == 3 and "2 of 6 failed" in result.stderr and "bad.dat" in result.stderr
    assert {path.name for path in (tmp_path / "new/out").iterdir()} == {
        *("s1_scan.dat", "s2_scan.dat", "many.nii.gz", "both.dat", "both_water.dat")
    }


def test_many_files_into_one_stream(run, tmp_path):
    result = run("convert", "one.dat", "gone", "many.dat", check=False)
    assert result.status == 3
    assert [item.shape for item in read_datasets(Source(data=result.bytes))] == [{}, MANY.shape]
    assert run("convert", "gone", "lost", check=False).status == 1
    elsewhere = replace(ONE.with_acquisition(te_ms=60), geometry=Geometry((20.0, 20.0, 15.0)))
    (tmp_path / "two.dat").write_bytes(dat_bytes(elsewhere))
    series = read(run("convert", "one.dat", "two.dat", "--to", "nifti"))
    assert series.coordinates["series"]["te_ms"] == [30, 60] and series.geometry.affine is None


@pytest.mark.parametrize(
    "options, data",
    [
        (["int16"], lambda values: values.astype("<i2").tobytes()),
        (
            ["float64", "--big-endian", "--skip", 3],
            lambda values: b"abc" + values.astype(">f8").tobytes(),
        ),
        (["complex64", "--points", 4], lambda values: values.astype("<f4").tobytes() + b"tail!"),
        (["int32", "--planar"], lambda values: values.swapaxes(-1, -2).astype("<i4").tobytes()),
        (
            ["text", "--skip", 1],
            lambda values: ("title\n" + " ".join(map(str, values.flat))).encode(),
        ),
        (
            ["text", "--columns", 2, 0],
            lambda values: "".join(f"{im};0;{re}\n" for re, im in values.reshape(-1, 2)).encode(),
        ),
    ],
)
def test_bare_samples(run, options, data):
    values = np.arange(-24, 24).reshape(2, 3, 4, 2)
    arguments = ("--samples", *options, "--shape", "transient=2,coil=3", *WITHOUT_HEADER)
    spectra = read(run("convert", *arguments, stdin=data(values)))
    assert spectra.dims == ("transient", "coil") and np.array_equal(
        spectra.samples, values @ [1, 1j]
    )


def test_shape_and_mirror(run):
    arguments = ("--samples", "int8", "--points", 2, *WITHOUT_HEADER, "--shape")
    spectra = read(
        run("convert", *arguments, "transient,edit=2", "--mirror", stdin=bytes(range(24)))
    )
    assert spectra.shape == {"transient": 3, "edit": 2} and spectra.samples[1, 0, 0] == 8 - 9j
    assert run("convert", *arguments, "transient,edit=4", stdin=bytes(24), check=False).refused(
        "6 series"
    )
    assert run("convert", *arguments, "edit", stdin=bytes(26), check=False).refused("whole")


@pytest.mark.parametrize(
    "name, data, words",
    [
        ("a.dat", b"", "is empty"),
        ("a.png", b"\x89PNG\r\n\x1a\n" + bytes(99), "image, not a spectrum"),
        ("a.dat", np.arange(3.0, 999).astype("f4").tobytes(), "fitMAN's binary format"),
        ("a.dat", b"4096\n1\n0.0005\n", "cut short"),
        ("a.zip", b"PK\x03\x04" + bytes(99), "unpack"),
        ("a.ges", b"[Parameters]\nnumber_peaks 1\n", "template"),
        ("notes", b"The patient moved.", "no spectroscopy format"),
    ],
    ids=range(7),
)
def test_files_that_are_no_spectra(run, tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    assert run("convert", name, "-o", "out.dat", check=False).refused(name, words)
    assert not (tmp_path / "out.dat").exists()


def test_results_are_no_spectra(run, shared):
    for name in ("fitman/lab/te60.out", "scanners/lcmodel/svs_97.COORD"):
        assert run("convert", shared / name, check=False).refused("not a spectrum", "mrs-quant")


@pytest.mark.parametrize(
    "arguments, words, status",
    [
        (["one.dat", "--out-dir", "."], "never overwritten", 1),
        (["one.dat", "-o", "a.mrui"], "not written", 1),
        (["many.dat", "--to", "tarquin"], "takes one FID", 1),
        (["one.dat", "--from", "jmriu"], "did you mean jmrui", 1),
        (["one.dat", "--points", 8], "needs --samples", 2),
        (["one.dat", "--shape", "coils=2"], "coils", 2),
        (["one.dat", "--water", "one.dat"], "--water-out", 2),
        (["one.dat", "--info", "--to", "dat"], "--info", 2),
        (["one.dat", "--4t-cv", "a", "b"], "own arguments", 2),
    ],
)
def test_wrong_calls(run, arguments, words, status):
    assert run("convert", *arguments, check=False).refused(words, status=status)


@pytest.mark.parametrize(
    "error", [KeyError("TE"), zlib.error("bad"), ZeroDivisionError(), OSError("no tag")]
)
def test_any_failure_to_parse_is_one_line(run, monkeypatch, error):
    def fail(source):
        raise error

    data = run("convert", "one.dat", "--to", "jmrui").bytes
    monkeypatch.setattr(jmrui, "read", fail)
    assert run("convert", stdin=data, check=False).refused(
        "stdin: is damaged", type(error).__name__
    )
    monkeypatch.setenv("MRS_DEBUG", "1")
    with pytest.raises(type(error)):
        read_spectra(Source(data=data))


def test_readers_of_other_packages(run, tmp_path, monkeypatch, request):
    (tmp_path / "acme_mrs.py").write_text(
        "import numpy as np\n"
        "from mrs_cli.spectra import Acquisition, Spectra\n"
        "FORMAT = 'acme'\n"
        "def recognises(source): return source.head.startswith(b'ACME')\n"
        "def read(source): return Spectra(np.ones(8, complex), Acquisition(1e-3, 64.0))\n"
    )
    (tmp_path / "acme-1.dist-info").mkdir()
    (tmp_path / "acme-1.dist-info/METADATA").write_text("Name: acme\nVersion: 1\n")
    entries = "[mrs_cli.readers]\nacme = acme_mrs\nbroken = acme_missing\n"
    (tmp_path / "acme-1.dist-info/entry_points.txt").write_text(entries)
    monkeypatch.syspath_prepend(tmp_path)
    registry._plugins.cache_clear()
    request.addfinalizer(registry._plugins.cache_clear)
    result = run("convert", "--info", stdin=b"ACME\n" + b"1 2\n3 1\n" * 9)
    assert json.loads(result.stdout)["format"] == "acme" and "broken" in result.stderr
    assert read(run("convert", "one.dat", "--from", "acme")).points == 8


def test_a_comma_that_may_mark_thousands_is_pointed_out(run):
    scan = dat_bytes(singlets([(2.0, 1.0)]))
    assert "took 2,000 as 2;" in run("convert", "--tr", "2,000", stdin=scan).stderr
    assert "took" not in run("convert", "--tr", "2000,5", "--mhz", "123,256", stdin=scan).stderr


def test_the_quick_look_for_readers_misses_none(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "meta_path", [PathFinder])
    monkeypatch.setattr(sys, "path", [str(tmp_path / "absent"), str(tmp_path)])
    (tmp_path / "plain-1.dist-info").mkdir()
    (tmp_path / "acme.egg-info").mkdir()
    assert not may_be_declared("mrs_cli.readers")
    (tmp_path / "acme.egg-info/entry_points.txt").write_text("[mrs_cli.readers]\na = b\n")
    assert may_be_declared("mrs_cli.readers") and not may_be_declared("other.readers")
    (tmp_path / "packages.zip").touch()
    sys.path.append(str(tmp_path / "packages.zip"))
    assert may_be_declared("other.readers")
