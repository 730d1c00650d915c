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
    moved,
    receive_array,
    received,
    scan,
)
from synthetic import complex_noise, singlets

from mrs_cli.errors import MrsError, MrsWarning
from mrs_cli.processing.groups import Event, Grouping
from mrs_cli.processing.prepare import Recipe, prepare
from mrs_cli.processing.water_reference import combine_water
from mrs_cli.spectra import Geometry

pytestmark = pytest.mark.filterwarnings("error::mrs_cli.errors.MrsWarning")
WATER = line(4.65, WATER_AMPLITUDE)


def sizes(spectra, shape=CLEAN.samples):
    return spectra.samples @ shape.conj() / np.vdot(shape, shape)


def steps(factors, snr=300, dim="transient", **header):
    fids = np.outer(factors, CLEAN.samples)
    return scan(fids + complex_noise(fids.shape, deviation_for(snr)), dim, **header)


@pytest.mark.parametrize("water_given", [True, False])
def test_metabolites_and_water_keep_their_ratio_phase_and_frequency(water_given):
    array = receive_array(8)
    fids = moved(drifting(32, 1e9)[0], 6, 70)
    raw = received(2 * fids, ["transient"], array, deviation_for(20), averages=2, summed=True)
    frames = moved(np.tile(8 * WATER, (2, 1)), 6, 70)
    water = received(frames, ["transient"], array, 5, averages=8, summed=True)
    made = prepare(raw, water if water_given else None).spectra
    reference = combine_water(water, made.extra)
    assert (made.acquisition.averages, made.acquisition.signal_factor) == (64, 1)
    assert sizes(made) / sizes(reference, WATER) == pytest.approx(1, abs=0.015)
    assert np.angle(sizes(made), deg=True) == pytest.approx(0, abs=1)


def test_water_of_another_voxel_is_doubted():
    raw = received(drifting(8, 1e9)[0], ["transient"], receive_array(8), deviation_for(30))
    with pytest.warns(MrsWarning, match="same voxel"):
        prepare(raw, received(WATER, [], receive_array(8, seed=1), 1))


@pytest.mark.parametrize("hz", [-30, 0, 22.3])
def test_one_fid_is_phased_and_referenced_despite_water_and_lipid(hz):
    voigt = singlets(gauss=5).samples
    fid = moved(voigt + 1j * line(4.7, 1000) + line(1.3, 300, 40), hz, -130)
    decided = prepare(scan(fid + complex_noise(2048, 1))).findings.decided
    assert decided["shift_hz"] == pytest.approx(-hz, abs=0.2)
    assert decided["phase_degrees"] == pytest.approx(130, abs=3)


@pytest.mark.parametrize(
    "signal", [0, singlets([(0.9, 90), (2.05, 90), (3, 40), (3.2, 20)], 30).samples]
)
def test_without_singlets_nothing_is_turned(signal):
    fid = 1j * signal + complex_noise(2048, 0.1)
    assert np.array_equal(prepare(scan(fid)).spectra.samples, fid)


def test_phosphorus_goes_by_phosphocreatine():
    pcr = singlets([(0, 30), (-7.5, 10), (4.9, 8)], 10, mhz=49.9, nucleus="31P")
    made = prepare(pcr.with_samples(moved(pcr.samples, 20, 60) + complex_noise(2048, 0.5))).spectra
    assert sizes(made, pcr.samples) == pytest.approx(1, abs=0.02)


def test_a_scan_that_was_cut_short_keeps_its_scale():
    raw = steps(np.ones(16))
    raw.samples[11:] = 0
    made = prepare(raw).spectra
    assert made.acquisition.averages == 11 and sizes(made) == pytest.approx(1, abs=0.01)


def test_an_inversion_recovery_keeps_its_signs():
    truth = np.array([-0.95, -0.3, 0.4, 0.8])
    fids = moved(np.outer(np.repeat(truth, 4), CLEAN.samples), 0, 100).reshape(4, 4, -1)
    raw = received(fids, ["series", "transient"], receive_array(4), deviation_for(200))
    delays = {"series": {"ti_ms": [20, 500, 1500, 3000]}}
    made = prepare(replace(raw, coordinates=delays)).spectra
    assert sizes(made) == pytest.approx(truth, abs=0.02) and made.coordinates == delays


def test_interleaved_full_and_macromolecule_scans_part_with_one_phase():
    macromolecules = singlets([(0.9, 60), (2.05, 60), (3.0, 25)], 25).samples
    fids = moved(np.tile([CLEAN.samples, macromolecules], (8, 1)), 0, 45)
    raw = scan(fids + complex_noise(fids.shape, 0.5), "series")
    made = prepare(raw, recipe=Recipe(interleave=2)).spectra
    assert made.shape == {"series": 2}
    assert amplitude_of(made.samples[0], CLEAN.samples) == pytest.approx(1, abs=0.02)
    assert amplitude_of(made.samples[1], macromolecules) == pytest.approx(1, abs=0.02)


def test_blocks_and_windows_stay_in_place_around_a_rejection():
    factors = 1 + 0.002 * np.arange(16)
    raw = steps(np.where(np.arange(16) == 5, 0.2, factors), 1e4)
    blocks = prepare(raw, recipe=Recipe(grouping=Grouping(4, 4))).spectra
    assert sizes(blocks).real == pytest.approx([1.003, 1 + 0.034 / 3, 1.019, 1.027], abs=3e-4)
    columns = blocks.coordinates["series"]
    assert (columns["averages"], columns["time_s"]) == ([4, 3, 4, 4], [4, 12, 20, 28])
    windows = prepare(raw, recipe=Recipe(grouping=Grouping(8, 2))).spectra
    assert windows.coordinates["series"]["first_transient"] == [0, 2, 4, 6, 8]


@pytest.mark.parametrize(
    "grouping",
    [
        Grouping(labels=("rest", "rest", "task", "task") * 2),
        Grouping(events=(Event(4, 4, "task"), Event(12, 4, "task"))),
    ],
)
def test_averages_by_stimulus(grouping):
    made = prepare(steps([1, 1, 1.03, 1.03] * 2, 1e4), recipe=Recipe(grouping=grouping)).spectra
    assert made.coordinates["series"]["condition"] == ["rest", "task"]
    assert sizes(made).real == pytest.approx([1, 1.03], abs=1e-3)


def test_a_grid_is_combined_voxel_by_voxel_like_its_water():
    arrays, amounts = [receive_array(4, seed) for seed in range(3)], [1, 2, 3]

    def grid(fid, factors):
        voxels = [
            received(k * fid, [], array, 0.5).samples
            for k, array in zip(factors, arrays, strict=True)
        ]
        return scan(np.array(voxels)[:, None, None], "x", "y", "z", "coil")

    raw, water = grid(CLEAN.samples, amounts), grid(WATER, [1, 1, 1])
    prepared = prepare(raw, water)
    for reference in (prepared.water, combine_water(water, prepared.spectra.extra)):
        ratios = sizes(prepared.spectra) / sizes(reference, WATER)
        assert ratios.ravel() == pytest.approx(amounts, abs=0.02)
    with pytest.raises(MrsError, match="mrs-csi recon"):
        prepare(replace(raw, geometry=Geometry(kspace=True)))
