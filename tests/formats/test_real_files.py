"""Every real file against expected.json, and its geometry against spec2nii's."""

import itertools
import json
import shutil
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pytest

from mrs_cli.formats.registry import read_spectra

pytestmark = pytest.mark.filterwarnings("ignore::mrs_cli.errors.MrsWarning")
EXPECTED = Path(__file__).resolve().parents[3] / "shared/data/scanners/expected.json"
CASES = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else []
SPECTRA = [case for case in CASES if case["dwell_s"]]
OTHERS = [case for case in CASES if not case["dwell_s"]]
CORNERS = np.array([[*corner, 1] for corner in itertools.product((-0.5, 0.5), repeat=3)])


def names(cases):
    return [case["file"] for case in cases]


def landmark(spectra):
    """The tallest point from 1.5 to 2.5 ppm, after combining coils and averaging the rest."""
    samples = spectra.samples
    if "coil" in spectra.dims:
        coils = np.moveaxis(samples, spectra.axis("coil"), 0)
        coils = coils.reshape(len(coils), -1, spectra.points).mean(axis=1)
        samples = np.linalg.svd(coils, full_matrices=False)[2][0]
    fid = samples.reshape(-1, spectra.points).mean(axis=0) * np.exp(-2 * np.pi * spectra.time_s)
    hz = np.fft.fftfreq(16384, spectra.acquisition.dwell_s)
    ppm = 4.65 - hz / spectra.acquisition.mhz
    return ppm[np.argmax(abs(np.fft.fft(fid, 16384)) * (abs(ppm - 2) < 0.5))]


@pytest.mark.parametrize("case", SPECTRA, ids=names(SPECTRA))
def test_header_and_landmark(case, shared, run):
    path, options = shared / "scanners" / case["file"], ()
    if case["format"] == "text-two-column":
        options = ("--mhz", case["mhz"], "--bandwidth", 1 / case["dwell_s"], "--nucleus", "31P")
    info = json.loads(run("convert", path, "--info", *options).stdout)
    assert (info["format"], info["shape"]) == (case["format"], case["shape"])
    assert info["nucleus"] == (case["nucleus"] or "1H")
    assert info["mhz"] == pytest.approx(case["mhz"], abs=1e-5)
    for key in ("te_ms", "tr_ms"):
        assert info[key] == (case[key] and pytest.approx(case[key], abs=1e-3))
    if case["voxel_mm"]:
        assert sorted(info["voxel_mm"]) == pytest.approx(sorted(case["voxel_mm"]), abs=1e-3)
    assert info["dwell_s"] == pytest.approx(case["dwell_s"], rel=1e-6)
    trimmed = {"bruker": 80, "siemens-twix": 32}.get(
        case["format"], 0
    )  # before the echo, or the delay
    assert 0 <= case["points"] - info["points"] <= trimmed
    if case["landmark"]:
        assert landmark(read_spectra(path)) == pytest.approx(case["landmark"]["ppm"], abs=0.04)


@pytest.mark.parametrize("case", OTHERS, ids=names(OTHERS))
def test_results_and_pulses_are_refused(case, shared, run):
    path = shared / "scanners" / case["file"]
    assert run("convert", path, "--mhz", 123, "--bandwidth", 2000, check=False).refused(path.name)


@pytest.mark.parametrize(
    "one, other",
    [
        ("siemens-rda/svs_30.rda", "siemens-ima/svs_30.IMA"),
        ("siemens-xa-series/series30", "nifti-mrs/svs_se_30.nii"),
        ("siemens-xa-series/series31/31001.dcm", "nifti-mrs/svs_se_31.nii"),
        ("philips-press/press_act.SDAT", "nifti-mrs/press_act.nii.gz"),
        ("vespa-vasf/press_cp0.rsd", "vespa-viff/press_cp0.xml"),
    ],
)
def test_one_scan_in_two_formats(one, other, shared):
    first, second = (read_spectra(shared / "scanners" / name) for name in (one, other))
    assert np.allclose(first.samples, second.samples, 0, 1e-6 * abs(first.samples).max())
    if first.geometry.affine is not None:
        assert farthest_corner(first.geometry.affine, second.geometry.affine) < 0.5


def farthest_corner(affine, other):
    """How far apart two boxes are, in mm, whichever way each one's axes are named."""
    ours, theirs = CORNERS @ affine.T, CORNERS @ other.T
    return np.linalg.norm(ours[:, None] - theirs, axis=-1).min(axis=1).max()


@pytest.mark.parametrize(
    "name, arguments",
    [
        ("philips-press/press_act.SDAT", "philips {} {stem}.SPAR"),
        ("philips-7t/svs.SDAT", "philips {} {stem}.SPAR"),
        ("p31-philips/p31.SDAT", "philips {} {stem}.SPAR"),
        ("philips-dicom/svs_phantom.dcm", "philips_dcm {}"),
        ("siemens-rda/svs_30.rda", "rda {}"),
        ("siemens-rda-csi/csi.rda", "rda {}"),
        ("siemens-ima/svs_30.IMA", "dicom {}"),
        ("siemens-xa-dicom/svs_xa60.dcm", "dicom {}"),
        ("siemens-xa-series/series31/31001.dcm", "dicom {}"),
        ("siemens-dicom-7t/slaser_metab.dcm", "dicom {}"),
        ("siemens-twix-vb/slaser_water.dat", "twix -e image {}"),
        ("siemens-twix-vb/steam_water.dat", "twix -e image {}"),
        ("siemens-twix-ve/svs_se.dat", "twix -e image {}"),
        ("ge-pfile-8ch/P12288.7", "ge {}"),
        ("ge-pfile-1ch/P29184.7", "ge {}"),
        ("bruker-pv6/press", "bruker -m FID {}/fid"),
    ],
)
def test_the_voxel_is_where_spec2nii_puts_it(name, arguments, shared, tmp_path):
    if not shutil.which("spec2nii"):
        pytest.skip("needs spec2nii on PATH")
    path = shared / "scanners" / name
    words = [word.format(path, stem=path.with_suffix("")) for word in arguments.split()]
    subprocess.run(["spec2nii", *words, "-o", tmp_path, "-f", "peer"], capture_output=True)
    written = sorted(tmp_path.glob("*.nii.gz"))
    if not written:
        pytest.skip("spec2nii cannot read this file")
    theirs = nibabel.load(written[0]).affine
    assert farthest_corner(read_spectra(path).geometry.affine, theirs) < 0.5
