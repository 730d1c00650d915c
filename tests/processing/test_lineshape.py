from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from synthetic import BRAIN, complex_noise, dat_bytes, singlets

from mrs_cli.errors import MrsError, MrsWarning
from mrs_cli.formats.registry import read_spectra
from mrs_cli.processing.edit import off_spectrum, with_off
from mrs_cli.processing.lineshape import METHODS, EccSettings, correct_lineshape

pytestmark = pytest.mark.filterwarnings("error::mrs_cli.errors.MrsWarning")
WATER = [(4.65, 70000.0)]


def eddy(fid, radians=2.0, hz=4.0, phase=1.0):
    turn = phase + radians * np.exp(-fid.time_s / 0.05) + 2 * np.pi * hz * fid.time_s
    return fid.with_samples(fid.samples * np.exp(1j * turn))


def water(**options):
    return replace(singlets(WATER, **{"seed": 99} | options), source="water.dat")


def difference(first, second):
    return abs(first.samples - second.samples).max() / abs(second.samples).max()


def save(name, spectra):
    Path(name).write_bytes(dat_bytes(spectra))
    return name


def test_klose_takes_out_phase_offset_and_eddy_current():
    corrected = correct_lineshape(eddy(singlets()), eddy(water(noise=1)))
    assert difference(corrected, singlets()) < 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("first_samples", [(1, 1), (0.54, 1.08)])
def test_amplitudes_survive_even_a_receivers_filter(method, first_samples):
    data, reference = eddy(singlets(gauss=5)), eddy(water(gauss=5, noise=1))
    reference.samples[:2] *= first_samples
    gain = abs(correct_lineshape(data, reference, EccSettings(method)).samples / data.samples)
    assert gain[0] == pytest.approx(1, abs=1e-12)
    assert gain[:5] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("method", ["quality", "quecc", "traf", "simple"])
def test_gaussian_lines_become_lorentzian(method):
    data, reference = eddy(singlets(lorentz=2, gauss=7)), eddy(water(lorentz=2, gauss=7))
    corrected = correct_lineshape(data, reference, EccSettings(method, filter_hz=8))
    expected = singlets(lorentz=8)
    early = slice(0, 190)  # the crossover is at 98 ms
    assert abs(corrected.samples[early]) == pytest.approx(abs(expected.samples[early]), rel=0.01)
    if method != "simple":
        assert corrected.samples[early] == pytest.approx(expected.samples[early], abs=0.5)


def test_simple_leaves_the_frequency_offset():
    data, reference = eddy(singlets(), radians=0), eddy(water(), radians=0)
    corrected = correct_lineshape(data, reference, EccSettings("simple"))
    assert difference(corrected, eddy(singlets(), radians=0, phase=0)) < 2e-3


def test_quecc_meets_klose_at_the_crossover():
    data, reference = singlets([(2, 1)], gauss=7), water(gauss=7)
    settings = EccSettings("quecc", crossover_ms=80)
    gain = abs(correct_lineshape(data, reference, settings).samples / data.samples)
    assert gain[160:] == pytest.approx(1)
    assert gain[80] == pytest.approx(np.exp(-3.5597 * 49 * 0.04**2), rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_water_that_has_sunk_into_noise_does_no_harm(method):
    data = singlets(lorentz=2)
    corrected = correct_lineshape(data, water(lorentz=15, noise=100), EccSettings(method))
    factor = corrected.samples / data.samples
    assert abs(factor).max() < 1.3
    assert abs(np.angle(factor[:800])).max() < 0.3


def test_quality_never_amplifies_noise_without_bound():
    noise = singlets().with_samples(complex_noise(2048, 1))
    settings = EccSettings("quality", filter_hz=0)
    gain = abs(correct_lineshape(noise, water(gauss=8, noise=5), settings).samples / noise.samples)
    assert 3.5 < gain.max() <= 4
    assert gain[-512:] == pytest.approx(1)


@pytest.mark.parametrize("second", [0.8, 0.97, 1.0])
def test_a_null_in_the_water_does_not_flip_the_data(second):
    beating = singlets([(4.68, 40000), (4.62, 40000 * second)], noise=1)
    data = singlets([(2, 30)], lorentz=2)
    factor = correct_lineshape(data, beating, EccSettings(if_better=True)).samples / data.samples
    steady = np.unwrap(np.angle(factor[:500]))
    assert (
        abs(steady - np.polyval(np.polyfit(np.arange(500), steady, 1), np.arange(500))).max() < 0.3
    )
    assert not np.allclose(factor, 1)


@pytest.mark.parametrize(
    "header", [{"points": 1024}, {"points": 4096}, {"dwell_s": 2e-4}, {"dwell_s": 1e-3}]
)
def test_water_of_another_length_or_dwell_time_is_resampled(header):
    corrected = correct_lineshape(eddy(singlets()), eddy(water(noise=1, **header)))
    assert difference(corrected, singlets()) < 2e-3


def test_a_carrier_away_from_water_keeps_its_axis():
    data, reference = singlets(centre_ppm=3.0), water(centre_ppm=3.0)
    assert difference(correct_lineshape(eddy(data), eddy(reference)), data) < 1e-3


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        (water(points=200), "ends at 100 ms"),
        (water(dwell_s=0.01), "dwell time"),
        (water(mhz=297.2), "297.20 MHz"),
        (singlets([*BRAIN, (4.65, 400)], noise=0.3), "water-suppressed"),
        (singlets(noise=0.3), "water-suppressed"),
        (singlets([(4.65, 0)], noise=1), "no water signal"),
        (singlets([(4.65, 0)]), "no water signal"),
    ],
)
def test_unfit_water_is_refused(run, reference, words):
    save("w.dat", replace(reference, source="w.dat"))
    result = run("ecc", "--water", "w.dat", "-o", "x.dat", stdin=dat_bytes(singlets()), check=False)
    assert result.refused("w.dat", words)
    assert not Path("x.dat").exists()


def test_weak_suppression_is_noticed_but_fat_and_sidebands_are_not():
    with pytest.warns(MrsWarning, match="may be water-suppressed"):
        correct_lineshape(singlets(), singlets([*BRAIN, (4.65, 4000)]))
    for others in ([(1.3, 9000), (2.05, 900), (2.75, 60)], [(3.1, 700), (6.2, -700)]):
        correct_lineshape(singlets(), singlets([*WATER, *BRAIN, *others]))


@pytest.mark.parametrize(
    ("reference", "words"),
    [(eddy(water(), radians=5, phase=0), "lower"), (eddy(water(), radians=0.1), "out of it")],
)
def test_a_second_correction_is_reported_and_can_be_declined(reference, words):
    data = singlets(noise=0.5)
    with pytest.warns(MrsWarning, match=f"worse.*{words}"):
        correct_lineshape(data, reference)
    assert difference(correct_lineshape(data, reference, EccSettings(if_better=True)), data) == 0


def test_no_alarm_where_the_correction_helps_or_does_nothing():
    rng = np.random.default_rng(5)
    for seed in range(40):
        shape = {"radians": rng.choice([0, rng.uniform(-3, 3)]), "phase": rng.uniform(-3, 3)}
        lines = [*BRAIN, (4.65, rng.choice([0, 300, 9000]))]
        data = singlets(lines, noise=rng.choice([0.2, 3, 15]), seed=seed)
        corrected = correct_lineshape(eddy(data, **shape), eddy(water(noise=3), **shape))
        assert corrected.samples[:100] == pytest.approx(data.samples[:100], rel=0.01)


def test_taking_out_sidebands_is_no_harm():
    wet = singlets([*BRAIN, (4.65, 20000)], noise=0.1)
    vibration = np.exp(0.02j * np.sin(2 * np.pi * 230 * wet.time_s))
    shaken = (fid.with_samples(fid.samples * vibration) for fid in (wet, water()))
    assert difference(correct_lineshape(*shaken), wet) < 1e-4


def test_the_axis_that_mrs_prep_set_in_a_cold_phantom_stays(run):
    cold = eddy(singlets([(ppm - 0.18, size) for ppm, size in BRAIN], noise=0.1), radians=0.5)
    prepared = run("prep", stdin=dat_bytes(cold)).bytes
    reference = save("water.dat", eddy(water(), radians=0.5))
    run("ecc", "--water", reference, "-o", "out.dat", stdin=prepared)
    result = read_spectra("out.dat")
    top = result.ppm(8192)[abs(result.spectrum(8192)).argmax()]
    assert top == pytest.approx(2.008, abs=0.005)


def test_water_out_is_corrected_alike_and_off_gets_the_same_factor(run):
    diff = singlets([(3.0, 2), (2.0, -30)], edit="diff")
    edited = with_off(eddy(diff), eddy(singlets()))
    reference = save("water.dat", eddy(water()))
    arguments = ["--water", reference, "--water-out", "w.dat", "-o", "m.dat"]
    assert run("ecc", *arguments, stdin=dat_bytes(edited)).stderr == ""
    assert difference(read_spectra("w.dat"), water()) < 1e-3
    for result in (read_spectra("m.dat"), correct_lineshape(edited, eddy(water()))):
        assert difference(result, diff) < 1e-3
        assert difference(off_spectrum(result), singlets()) < 1e-3


def test_each_voxel_has_its_own_water_and_one_without_fails_alone(run):
    def grid(fid):
        voxels = [eddy(fid, radians=n, hz=3 * n).samples for n in range(4)]
        return fid.with_samples(np.reshape(voxels, (2, 2, 1, -1)), "xyz")

    waters = grid(water())
    waters.samples[1, 1, 0] = 0
    arguments = ["--water", save("water.dat", waters), "-o", "out.nii", "--water-out", "w.nii"]
    result = run("ecc", save("grid.dat", grid(singlets())), *arguments, check=False)
    assert result.status == 3 and "x=1,y=1" in result.stderr
    for name, truth in (("out.nii", singlets()), ("w.nii", water())):
        voxels = read_spectra(name).samples.reshape(4, -1)
        assert abs(voxels[:3] - truth.samples).max() < 1e-3 * abs(truth.samples[0])
        assert not voxels[3].any()


def test_water_of_another_shape_is_refused():
    series = water().with_samples(np.array([water().samples] * 3), ["series"])
    with pytest.raises(MrsError, match="3 series"):
        correct_lineshape(singlets(), series)


def test_wrong_usage(run):
    data = dat_bytes(singlets())
    assert run("ecc", stdin=data, check=False).refused("--water", status=2)
    arguments = ["--water", save("w.dat", water()), "--filter", 3]
    assert run("ecc", *arguments, stdin=data, check=False).refused("--method", status=2)


@pytest.mark.parametrize(
    ("data", "reference", "is_worse"),
    [
        ("philips-press/press_act.SDAT", "philips-press/press_ref.SDAT", True),
        ("vespa-vasf/press_cp4.rsd", "vespa-vasf/press_cp4_wref.rsd", False),
    ],
)
def test_real_scans(run, shared, data, reference, is_worse):
    result = run("ecc", shared / "scanners" / data, "--water", shared / "scanners" / reference)
    assert ("worse" in result.stderr) == is_worse and "suppressed" not in result.stderr
