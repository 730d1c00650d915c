from dataclasses import replace

import numpy as np
import pytest
from raw_scans import (
    CLEAN,
    TIME,
    WATER_AMPLITUDE,
    amplitude_of,
    deviation_for,
    drifting,
    line,
    receive_array,
    received,
)
from synthetic import complex_noise

from mrs_cli.errors import MrsError, MrsWarning
from mrs_cli.processing.coils import METHODS, coil_weights, combine_coils
from mrs_cli.processing.noise_floor import coil_covariance, noise_power
from mrs_cli.processing.water_reference import combine_water

ARRAY = receive_array(8)
WATER = line(4.65, WATER_AMPLITUDE)


def efficiency(weights, array=ARRAY):
    """The SNR as a share of the greatest that any weights give."""
    sensitivities, mixing = array
    best = np.linalg.norm(np.linalg.solve(mixing, sensitivities))
    return abs(weights @ sensitivities) / np.linalg.norm(weights @ mixing) / best


def raw(count=16, array=ARRAY, seed=0):
    return received(drifting(count, 1e9, seed)[0], ["transient"], array, deviation_for(10), seed)


@pytest.mark.parametrize("coils", [4, 32])
def test_svd_reaches_the_theoretical_snr_under_correlated_noise(coils):
    array = receive_array(coils, seed=coils)
    scan = raw(16, array)
    found = {method: efficiency(coil_weights(scan, method), array) for method in METHODS}
    assert found["svd"] > 0.98 > found["snr2"]


def test_first_point_and_snr2_weigh_as_their_formulas():
    sensitivities, deviations = ARRAY[0], np.linspace(1, 3, 8)
    scan = received(np.tile(WATER, (8, 1)), ["transient"], (sensitivities, np.diag(deviations)), 5)
    for method, expected in (
        ("first-point", sensitivities),
        ("snr2", sensitivities / deviations**2),
    ):
        weights = coil_weights(scan, method)
        assert abs(weights @ sensitivities) == pytest.approx(1, abs=1e-3)
        assert abs(weights / weights[0]) == pytest.approx(abs(expected / expected[0]), rel=0.08)


def test_signal_that_still_rings_is_not_taken_for_noise():
    ringing = np.tile(line(4.65, WATER_AMPLITUDE, 0.5) + line(2, 3000, 0.3), (8, 1))
    scan = received(ringing, ["transient"], ARRAY, 10)
    truth = 200 * ARRAY[1] @ ARRAY[1].conj().T
    assert np.linalg.norm(coil_covariance(scan) - truth) < 0.1 * np.linalg.norm(truth)
    assert noise_power(ringing + complex_noise(ringing.shape, 10)) == pytest.approx(200, rel=0.25)


def test_a_noise_scan_is_used():
    scan = replace(raw(2), noise=np.arange(1, 9)[:, None] * complex_noise((8, 4000), 1))
    assert coil_covariance(scan).diagonal().real == pytest.approx(2 * np.arange(1, 9) ** 2, rel=0.1)


def test_lipid_from_outside_the_voxel_does_not_steer_the_weights():
    scan = raw()
    lipid = np.multiply.outer(receive_array(8, seed=5)[0], line(1.3, 2000, 30))[:, None]
    assert efficiency(coil_weights(scan.with_samples(scan.samples + lipid))) > 0.98


def test_a_dead_coil_gets_no_weight_and_precision_is_kept():
    scan = raw()
    scan.samples[2] = 0
    weights = coil_weights(scan)
    assert weights[2] == 0 and np.isfinite(weights).all()
    assert combine_coils(scan, weights).samples.dtype == np.complex64


def test_noise_free_coils_combine_to_the_root_sum_of_squares():
    scan = received(CLEAN.samples, [], ARRAY, 0)
    combined = combine_coils(scan, coil_weights(scan)).samples
    assert abs(amplitude_of(combined, CLEAN.samples)) == pytest.approx(1, abs=1e-4)


def test_water_is_collapsed_with_the_stored_weights_to_one_excitation():
    cycle = np.array([1, -1, 1, -1, 0])[:, None] * np.exp(
        2j * np.pi * np.outer([1, 1, -1, -1, 0], TIME)
    )
    water = received(4 * WATER * cycle, ["transient"], ARRAY, 0, averages=4, summed=True)
    weights = 3 * ARRAY[0].conj()
    stored = {"coils": 8, "coil_weights": [[w.real, w.imag] for w in weights]}
    combined = combine_water(water, stored)
    assert (combined.dims, combined.acquisition.averages) == ((), 16)
    size = amplitude_of(combined.samples, WATER) / combined.acquisition.signal_factor
    assert size == pytest.approx(3, abs=1e-3)


def test_water_saturated_by_the_editing_pulse_is_left_out():
    for pair, averages in (([0.1, -1], 1), ([1, -1], 2)):
        water = CLEAN.with_samples(np.outer(pair, WATER), ["edit"])
        combined = combine_water(water, {})
        assert abs(amplitude_of(combined.samples, WATER)) == pytest.approx(1)
        assert combined.acquisition.averages == averages


def test_a_single_water_fid_gets_the_correction_once():
    water, extra = CLEAN.with_samples(WATER), {"correction": {"hz": 2.0, "degrees": 90.0}}
    assert combine_water(water, {}).samples.tobytes() == WATER.tobytes()
    twice = combine_water(combine_water(water, extra), extra)
    assert twice.samples == pytest.approx(WATER * 1j * np.exp(4j * np.pi * TIME))


def test_water_of_other_coils_is_refused_or_doubted():
    water = received(WATER, [], ARRAY, 1)
    with pytest.raises(MrsError, match="8 coils and the data from 4"):
        combine_water(water, {"coils": 4})
    with pytest.warns(MrsWarning, match="scales may differ"):
        combine_water(CLEAN.with_samples(WATER), {"coils": 8})


def test_unmarked_saturated_water_transients_do_not_halve_the_reference():
    water = CLEAN.with_samples(np.outer([1, 0.1] * 4, WATER), ["transient"])
    with pytest.warns(MrsWarning, match="4 of its 8"):
        combined = combine_water(water, {})
    assert abs(amplitude_of(combined.samples, WATER)) == pytest.approx(1, abs=1e-3)


def test_a_blank_voxel_stays_blank():
    voxel = received(CLEAN.samples, [], ARRAY, 0.1).samples
    grid = CLEAN.with_samples(np.array([voxel, 0 * voxel])[:, None, None], ["x", "y", "z", "coil"])
    sizes = abs(combine_coils(grid, coil_weights(grid)).samples[:, 0, 0, 0])
    assert sizes == pytest.approx([90, 0], abs=1)
