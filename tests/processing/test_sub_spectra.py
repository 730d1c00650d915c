from dataclasses import replace

import numpy as np
import pytest
from raw_scans import (
    CLEAN,
    WATER_AMPLITUDE,
    amplitude_of,
    deviation_for,
    line,
    mega_pair,
    moved,
    receive_array,
    received,
    scan,
    unstable,
)
from synthetic import BRAIN, complex_noise, singlets

from mrs_cli.errors import MrsError, MrsWarning
from mrs_cli.processing.edit import off_spectrum, with_off
from mrs_cli.processing.mega import Editing
from mrs_cli.processing.prepare import Recipe, prepare

pytestmark = pytest.mark.filterwarnings("error::mrs_cli.errors.MrsWarning")
ON, OFF = mega_pair()
GABA = line(3.01 - 0.058, 2) + line(3.01 + 0.058, 2)
DIFF = Recipe(editing=Editing("diff"))


def gaba_in(diff):
    """(GABA as a share of the truth, what is left of creatine), on a free smooth baseline."""
    near = np.abs(CLEAN.ppm() - 3.05) < 0.35
    shapes = [CLEAN.with_samples(fid).spectrum()[near] for fid in (GABA, 1j * line(3.027, 24))]
    smooth = [part * np.linspace(-1, 1, near.sum()) ** n for n in range(3) for part in (1, 1j)]
    design = np.transpose(shapes + smooth)
    data = diff.spectrum()[near]
    return np.linalg.lstsq(np.r_[design.real, design.imag], np.r_[data.real, data.imag])[0][:2]


def noisy(fids, snr=300, seed=0):
    return np.array(fids) + complex_noise(np.shape(fids), deviation_for(snr), seed)


@pytest.mark.parametrize("on", [0, 1])
@pytest.mark.parametrize("polarity", [0, 180])
def test_the_sign_is_detected_and_on_is_aligned(on, polarity):
    pair = [moved(ON, 4 + 1.5, 50 + 8 + polarity), moved(OFF, 4, 50)]
    diff = prepare(scan(noisy(pair[:: 1 - 2 * on], 3000), "edit")).spectra
    assert diff.acquisition.edit == "diff"
    assert gaba_in(diff) == pytest.approx([1, 0], abs=0.03)
    assert amplitude_of(diff.samples, line(2.008, 1)) == pytest.approx(-34.5, abs=0.7)
    assert amplitude_of(off_spectrum(diff).samples, OFF) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("result", "truth"), [("sum", ON + OFF), ("on", ON), ("off", OFF)])
def test_the_other_results(result, truth):
    made = prepare(scan(noisy([OFF, ON]), "edit"), recipe=Recipe(editing=Editing(result))).spectra
    assert (made.acquisition.edit, off_spectrum(made)) == (result, None)
    assert amplitude_of(made.samples, truth) == pytest.approx(1, abs=0.03)


def test_raw_mega_press_with_coils_drift_and_heavy_unstable_lipid():
    found = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        fids = moved(np.tile([OFF, ON], (32, 1)), np.linspace(-4, 4, 64), rng.normal(30, 10, 64))
        fids += unstable(64, 500, 150, seed) + line(1.3, 3000, 30, 20)
        array = receive_array(4, seed)
        water = received(line(4.65, WATER_AMPLITUDE), [], array, 1)
        raw = received(fids, ["transient"], array, deviation_for(30), seed)
        found.append(gaba_in(prepare(raw, water, DIFF).spectra))
    assert np.mean(found, axis=0) == pytest.approx([1, 0], abs=0.05)


def test_conditions_that_alternate_in_runs_are_found():
    fids = noisy([OFF] * 8 + [ON] * 8 + [OFF] * 8 + [ON] * 8, 100)
    diff = prepare(scan(fids, "transient", sequence="mega-press")).spectra
    assert gaba_in(diff)[0] == pytest.approx(1, abs=0.05) and diff.acquisition.averages == 32
    with pytest.warns(MrsWarning, match="give --edit"):
        prepare(scan(fids, "transient"))


def test_manual_adjustment_moves_the_on_spectrum():
    editing = Editing(align=False, hz=-2, degrees=-15)
    recipe = Recipe(editing=editing, phase=False, reference=False)
    diff = prepare(scan(np.array([moved(ON, 2, 15), OFF]), "edit"), recipe=recipe).spectra
    assert diff.samples == pytest.approx(ON - OFF, abs=1e-6)


def test_labels_settle_other_editing_and_yield_to_a_saturated_naa():
    labels = {"edit": {"edit": ["off", "on"]}}
    glutathione = replace(scan(noisy([OFF, OFF + line(2.95, 2)]), "edit"), coordinates=labels)
    assert prepare(glutathione).findings.decided["edit-on"] == 1
    with pytest.warns(MrsWarning, match="--edit-on"):
        prepare(replace(glutathione, coordinates={}))
    with pytest.warns(MrsWarning, match="lost its NAA"):
        assert (
            prepare(replace(scan(noisy([ON, OFF]), "edit"), coordinates=labels)).findings.decided[
                "edit-on"
            ]
            == 0
        )


def test_unequal_on_and_off_are_doubted():
    with pytest.warns(MrsWarning, match="will not cancel"):
        prepare(scan(noisy([0.5 * ON, OFF]), "edit"))


def test_a_water_scan_is_not_subtracted_from_itself():
    water = line(4.65, WATER_AMPLITUDE)
    made = prepare(scan(noisy([water, -water]), "edit"), recipe=DIFF).spectra
    assert amplitude_of(made.samples, water) == pytest.approx(1, abs=1e-3)
    assert made.acquisition.edit is None


def test_the_off_spectrum_is_replaced_dropped_and_checked():
    diff = with_off(CLEAN, OFF)
    assert off_spectrum(diff).samples == pytest.approx(OFF, abs=1e-4)
    assert off_spectrum(with_off(diff, None)) is None
    with pytest.warns(MrsWarning, match="no longer fits"):
        assert off_spectrum(diff.with_samples(OFF[:100])) is None
    with pytest.raises(MrsError, match="damaged"):
        off_spectrum(CLEAN.with_extra(off={"shape": {}}))


@pytest.mark.parametrize("outside", [0, 0.3, 5])
@pytest.mark.parametrize(("sign", "mode"), [(1, "subtract"), (-1, "add")])
def test_special_keeps_the_voxel_whatever_the_receiver_does(outside, sign, mode):
    column = outside * (singlets(BRAIN, lorentz=25).samples + line(1.3, 300, 40))
    steps = [column + CLEAN.samples, sign * (column - CLEAN.samples)]
    fids = noisy(moved(np.tile(steps, (16, 1)), np.repeat(np.linspace(-2, 2, 16), 2), 0), 50)
    made = prepare(scan(fids, "transient"), recipe=Recipe(isis="auto")).spectra
    assert made.extra["isis"] == mode
    assert np.linalg.norm(made.samples - CLEAN.samples) < 0.12 * np.linalg.norm(CLEAN.samples)


def test_mega_special_with_coils_and_water():
    column, array = line(1.3, 500, 40), receive_array(4)
    steps = [column + sign * fid for fid in (OFF, ON) for sign in (1, -1)]
    raw = received(np.tile(steps, (4, 1)), ["transient"], array, deviation_for(300))
    voxel, rest = line(4.65, WATER_AMPLITUDE), line(4.6, 5 * WATER_AMPLITUDE, 30)
    water = received(np.array([rest + voxel, rest - voxel]), ["transient"], array, 1)
    prepared = prepare(raw, water, replace(DIFF, isis="auto"))
    assert gaba_in(prepared.spectra)[0] == pytest.approx(1, abs=0.04)
    assert abs(amplitude_of(prepared.water.samples, voxel)) == pytest.approx(1, abs=0.01)
