import pytest
from raw_scans import (
    CLEAN,
    SPOILT,
    amplitude_of,
    drifting,
    scan,
    spoilt_scan,
)

from mrs_cli.errors import MrsError
from mrs_cli.processing.average import average
from mrs_cli.processing.transients import Cleaning, clean_transients


@pytest.mark.parametrize("water", [0, 1000])
def test_all_spoilt_transients_are_found_and_few_good_ones_lost(water):
    rejected = [set(clean_transients(spoilt_scan(seed, water)).rejected) for seed in range(2)]
    assert all(found >= set(SPOILT) for found in rejected)
    assert sum(len(found) - len(SPOILT) for found in rejected) < 0.02 * 2 * 59


def test_the_worst_and_a_list():
    cleaned = clean_transients(spoilt_scan(0), Cleaning(worst=5, dropped=(0, 63)))
    assert cleaned.rejected.tolist() == [0, *SPOILT, 63]
    assert not len(clean_transients(spoilt_scan(0), Cleaning(threshold=None)).rejected)
    with pytest.raises(MrsError, match="none of its 64"):
        clean_transients(spoilt_scan(0), Cleaning(worst=64))


def test_a_change_of_a_few_percent_in_a_very_quiet_scan_is_no_fault():
    fids = drifting(32, 1000)[0]
    fids[20:26] *= 1.03
    assert not len(clean_transients(scan(fids, "transient")).rejected)


@pytest.mark.parametrize("method", ["median", "weighted"])
def test_robust_averages_ignore_an_outlier_and_keep_the_scale(method):
    fids = drifting(1, 1e3)[0] + drifting(15, 100, fid=0 * CLEAN.samples)[0]
    fids[4] *= 10
    result = average(scan(fids, "transient"), method=method)
    assert amplitude_of(result.samples, CLEAN.samples) == pytest.approx(1, abs=0.01)
