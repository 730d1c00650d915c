import numpy as np
import pytest
from synthetic import table

from mrs_cli.formats.registry import read_spectra
from mrs_cli.formats.source import Source


@pytest.mark.parametrize(
    ("name", "has_naa"),
    [
        ("ge-pfile-8ch/P12288.7", True),
        ("ge-pfile-1ch/P29184.7", True),
        ("philips-7t/svs.SDAT", True),
        ("nifti-mrs/svs_se_30.nii", True),
        ("nifti-mrs/svs_water_uncombined.nii.gz", False),
        ("siemens-twix-vb/slaser_water.dat", False),
        ("siemens-twix-vb/steam_water.dat", False),
        ("siemens-twix-ve/svs_se.dat", False),
    ],
)
def test_raw_files_go_through_with_no_options(run, shared, name, has_naa):
    raw = read_spectra(shared / "scanners" / name)
    result = run("prep", shared / "scanners" / name)
    made = read_spectra(Source(data=result.bytes))
    assert made.dims == () and "warning" not in result.stderr
    if has_naa:
        near = np.abs(made.ppm(16384) - 2) < 0.25
        top = made.spectrum(16384).real[near].argmax()
        assert made.ppm(16384)[near][top] == pytest.approx(2.008, abs=0.012)
    elif raw.water is None:  # water alone: the root sum of squares of its coils
        coils = np.linalg.norm(raw.samples[..., :4], axis=raw.axis("coil")).mean()
        found = np.abs(made.samples[:4]).mean() * raw.acquisition.signal_factor
        assert found == pytest.approx(coils, rel=0.03)


@pytest.mark.parametrize("name", ["varian-mm/rat_14t.fid", "philips-press/nulled_act.SDAT"])
def test_macromolecules_are_not_taken_for_singlets(run, shared, name):
    made = read_spectra(Source(data=run("prep", shared / "scanners" / name).bytes))
    correction = made.extra.get("correction", {"hz": 0, "degrees": 0})
    assert correction["hz"] == 0 and abs(correction["degrees"]) < 5  # both come well phased


def test_as_good_as_the_scanners_own_average(run, shared):
    prepared = (run("prep", shared / f"scanners/siemens-xa-series/series3{n}") for n in (0, 1))
    ours, theirs = (table(run("measure", stdin=made.bytes).stdout)[0] for made in prepared)
    assert float(ours["snr"]) > 0.97 * float(theirs["snr"])
    assert float(ours["linewidth_hz"]) < 1.03 * float(theirs["linewidth_hz"])
