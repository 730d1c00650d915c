import numpy as np
import pytest
from synthetic import complex_noise

from mrs_cli.formats.registry import read_water
from mrs_cli.quantification.water_amplitude import initial_amplitude

DWELL = 5e-4
TIME = np.arange(2048) * DWELL


def line(hz=0.0, lorentz=0.0, gauss=0.0):
    decay = np.pi * lorentz * TIME + (np.pi * gauss * TIME) ** 2 / (4 * np.log(2))
    return np.exp(2j * np.pi * hz * TIME - decay)


SHAPES = {
    "Lorentzian": line(0, 7),
    "Voigt": line(0, 3, 9),
    "shoulder": line(0, 4, 3) * (0.7 + 0.3 * line(5)),
    "split": line(0, 3) * np.cos(np.pi * 14 * TIME),
    "gradient": line(0, 3) * np.sinc(30 * TIME),
    "two pools": 0.8 * line(0, 5) + 0.2 * line(0, 40),
    "very broad": line(0, 30, 50),
    "undamped": line(),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("first_points", [[1], [0.5], [0], [40j], [0.55, 1.07]])
def test_amplitude_ignores_lineshape_phase_offset_eddy_current_and_first_points(
    shape, first_points
):
    eddy = np.exp(1.5j * np.exp(-TIME / 0.01) + 0.2j * np.sin(2 * np.pi * 300 * TIME))
    fid = 1000 * SHAPES[shape] * line(-37) * np.exp(2j) * eddy + complex_noise(2048, 0.1)
    fid[: len(first_points)] *= first_points
    assert initial_amplitude(fid, DWELL)[0] == pytest.approx(1000, rel=0.002)


@pytest.mark.parametrize("fat", [0.1, 0.35])
def test_fat_is_not_counted_as_water_and_its_error_is_within_the_deviation(fat):
    fid = line(0, 12) + fat * (6 * line(415, 25) + line(465, 25)) / 7 + complex_noise(2048, 1e-4)
    amplitude, deviation = initial_amplitude(fid, DWELL)
    assert abs(amplitude - 1) < min(fat / 20, 2 * deviation)


def test_reported_deviation_matches_the_scatter():
    fids = [line(3, 6, 5) + complex_noise(2048, 0.01, seed) for seed in range(150)]
    amplitudes, deviations = np.array([initial_amplitude(fid, DWELL) for fid in fids]).T
    assert amplitudes.mean() == pytest.approx(1, abs=0.001)
    assert amplitudes.std() == pytest.approx(deviations.mean(), rel=0.2)


@pytest.mark.parametrize("fid", [np.zeros(512, complex), complex_noise(512, 1.0)])
def test_noise_is_no_water(fid):
    assert initial_amplitude(fid, DWELL)[0] == 0


def test_the_labs_water_agrees_with_the_original_fitmans_fit(shared):
    water = read_water(shared / "fitman/lab/water.dat")
    assert initial_amplitude(water.samples, 5e-4)[0] == pytest.approx(1.344303, rel=0.001)


def test_philips_water_with_its_spoilt_first_points(shared):
    water = read_water(shared / "scanners/philips-press/press_ref.SDAT")
    straight = np.polyfit(np.arange(3, 16), abs(water.samples[3:16]), 1)[1]
    assert initial_amplitude(water.samples, 5e-4)[0] == pytest.approx(straight, rel=0.003)
