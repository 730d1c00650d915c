"""Learning what the scans of a protocol share, and fitting with it."""

import json
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from commands.fit.test_automatic import HEALTHY, PRESS, TIME, amplitudes, brain, totals
from synthetic import complex_noise, singlets
from templates import fits_in

import mrs_cli as mrs
from mrs_cli.formats.fitman.out import read_fits
from mrs_cli.formats.protocol import describe, format_protocol, protocol_key, read_protocol
from mrs_cli.jobs.fit._protocol import LearntFitter
from mrs_cli.jobs.fit._settings import FitSettings
from mrs_cli.lines import voigt_decay
from mrs_cli.spectra import stack

pytestmark = pytest.mark.filterwarnings("ignore::mrs_cli.MrsWarning")
HEADER = replace(PRESS, sub_echoes_ms=None, vendor="Siemens")  # the true first echo is 12 ms
# This site's macromolecules have lines that the bundled ones lack, under Glx and Ins.
SITE = singlets([(2.33, 14), (3.58, 12), (2.62, -6)], 8, 12, points=1024).samples


def scan(seed, noise=1.0, **changes):
    rng = np.random.default_rng(seed)
    mm = {name: size * rng.uniform(0.8, 1.2) for name, size in HEALTHY.items()}
    mm |= {name: mm[name] * factor for name, factor in changes.items()}
    size = rng.uniform(0.8, 1.2)
    data = brain(mm, noise=noise, seed=seed, macromolecules=size)
    samples = data.samples + size * SITE * voigt_decay(TIME, 2.5, 4)
    samples *= np.exp(1j * seed + 2j * np.pi * rng.uniform(-5, 5) * TIME)
    return replace(data, samples=samples, acquisition=HEADER, source=f"smith{seed}.dat"), mm


@cache
def learnt():
    """From two groups, of which one has 10% more Glu."""
    return mrs.learn([scan(seed, Glu=1 + 0.1 * (seed % 2))[0] for seed in range(8)])


def saved(seeds, **header):
    for seed in seeds:
        mrs.write(scan(seed)[0].with_acquisition(**header), f"smith{seed}.dat")
    return [f"smith{seed}.dat" for seed in seeds]


def test_it_finds_the_timing_and_fits_new_scans_better():
    first = learnt().sequence["first_echo_ms"]
    assert first.mean == pytest.approx(12, abs=0.6) and first.deviation < 0.6
    scans, truths = zip(*map(scan, range(20, 26)), strict=True)
    true = np.array([list(totals(mm).values()) for mm in truths])
    with_it, without = (
        np.mean(abs([list(totals(amplitudes(fit)).values()) for fit in fits] / true - 1))
        for fits in (mrs.fit(scans, protocol=learnt()), mrs.fit(scans))
    )
    assert with_it < 0.85 * without


@pytest.mark.parametrize(("name", "factor"), [("Glu", 1.1), ("NAA", 0.7), ("Lac", 8)])
def test_a_difference_between_groups_keeps_its_size(name, factor):
    (usual, low), (changed, high) = scan(30), scan(30, **{name: factor})
    before, after = (amplitudes(fit)[name] for fit in mrs.fit([usual, changed], protocol=learnt()))
    assert after - before == pytest.approx(high[name] - low[name], rel=0.1)


def test_the_file_is_small_and_tells_of_no_one(run):
    mrs.write(learnt(), "p.json")
    text = Path("p.json").read_text()
    assert len(text) < 12_000 and "smith" not in text and "123.25" not in text
    assert format_protocol(read_protocol("p.json")) == text
    assert "First echo" in dict(describe(learnt()))


def test_the_program_gives_the_function_s_numbers_whatever_the_order_and_jobs(run):
    files = saved(range(3))
    assert run("fit", "--learn", "a.json", *files).bytes == b""
    run("fit", "--learn", "b.json", "-j", 2, *files[::-1], files[0], "-o", "all.out")
    mrs.write(mrs.learn(files), "c.json")
    assert len({Path(f"{name}.json").read_text() for name in "abc"}) == 1
    (alone,) = fits_in(run("fit", "--protocol", "a.json", files[2]))
    assert amplitudes(alone) == amplitudes(next(read_fits("all.out")))
    assert alone.history[-1].settings["learnt"]["spectra"] == 3


@pytest.mark.parametrize(
    "change", [{"omit": ["Gly", "MM09"]}, {"tie": ["MM09=2,MM12"]}, {"split": [("MM09", 0.9)]}]
)
def test_a_change_to_its_macromolecules_is_refused_and_not_ignored(change):
    with pytest.raises(mrs.MrsError, match="cannot change MM09"):
        mrs.fit(scan(20)[0], protocol=learnt(), **change)


def test_it_supplies_the_timing_and_vendor_that_a_header_lacks():
    known = replace(learnt(), header={**learnt().header, "sub_echoes_ms": [10, HEADER.te_ms - 10]})
    data = scan(20)[0]
    told = mrs.fit(data.with_acquisition(sub_echoes_ms=(10, HEADER.te_ms - 10)), protocol=known)
    bare = mrs.fit(data.with_acquisition(vendor=None), protocol=known)
    assert amplitudes(bare) == pytest.approx(amplitudes(told), rel=1e-4)


def test_a_joint_fit_takes_scans_of_any_phase():
    first = scan(20)[0]
    second = first.with_samples(0.8 * first.samples * np.exp(2.5j + 2j * np.pi * 7 * TIME))
    fits = mrs.fit([first, second], protocol=learnt(), joint=True)
    one, other = (amplitudes(fit)["NAA"] for fit in fits)
    assert other == pytest.approx(0.8 * one, rel=0.01)


def test_a_voxel_s_result_does_not_hang_on_its_batch():
    scans = [scan(seed)[0] for seed in range(40, 43)]
    together = mrs.fit(stack(scans), protocol=learnt(), jobs=2)
    assert amplitudes(together[2]) == amplitudes(mrs.fit(scans[2], protocol=learnt()))


def test_scans_that_are_tuned_a_little_apart_share_their_signals():
    fitter, data = LearntFitter.of(FitSettings(protocol=learnt())), scan(40)[0]
    one, other = (fitter.solve(data.with_acquisition(mhz=mhz)) for mhz in (123.2461, 123.2542))
    assert one.signals is other.signals and one.layout is other.layout
    found = [totals(amplitudes(fitter.result(fit, fit.covariance()))) for fit in (one, other)]
    assert found[0] == pytest.approx(found[1], rel=0.002)


def test_fits_in_several_threads_are_those_of_one():
    fitter = LearntFitter.of(FitSettings(protocol=learnt()))
    scans, interval = [scan(seed)[0] for seed in range(40, 52)], sys.getswitchinterval()
    alone = [fitter.solve(one).solution.parameters for one in scans]
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = [fit.solution.parameters for fit in pool.map(fitter.solve, scans)]
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, alone)


def test_bad_scans_do_not_spoil_it(run):
    good = [scan(seed, Glu=1 + 0.1 * (seed % 2))[0] for seed in range(8)]
    fat = singlets([(1.4, 4000), (2.2, 900)], 10, 20, phase=1, points=1024).samples
    bad = [complex_noise(1024, 1, 1), scan(50)[0].samples + fat, 0 * TIME + 0j]
    bad.append(scan(51)[0].samples * (1 + np.exp(2j * np.pi * 25 * TIME)))
    Path("cut.dat").write_text("2048\n1\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spoilt = mrs.learn([*good, *map(good[0].with_samples, bad), "cut.dat"])
    said = " ".join(str(one.message) for one in caught)
    assert "cut.dat" in said and "too poor" in said
    clean, found = (
        totals(amplitudes(mrs.fit(scan(20)[0], protocol=one))) for one in (learnt(), spoilt)
    )
    assert found == pytest.approx(clean, rel=0.03)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"te_ms": 35}, "TE 35 ms, and not 30"),
        ({"mhz": 127.7}, "frequency 127.7 MHz"),
        ({"vendor": "GE"}, "vendor ge"),
        ({"sequence": "steam"}, "sequence steam"),
        ({"ti_ms": 650}, "an inversion pulse"),
    ],
)
def test_another_protocol_is_refused_by_name(run, header, cause):
    files, (odd,) = saved(range(3)), saved([7], **header)
    mrs.write(learnt(), "p.json")
    for arguments in (["--learn", "new.json", *files, odd], ["--protocol", "p.json", odd]):
        refused = run("fit", *arguments, check=False)
        assert refused.status == 1 and refused.bytes == b"" and not Path("new.json").exists()
        (line,) = refused.stderr.splitlines()
        assert odd in line and cause in line
    assert protocol_key(replace(HEADER, **header)) != protocol_key(HEADER)


def test_too_few_scans_are_refused(run):
    refused = run("fit", "--learn", "p.json", *saved([0, 1, 1]), check=False)
    assert refused.status == 1 and "3 or more different spectra" in refused.stderr


def test_a_fit_takes_the_options_that_it_was_learnt_under():
    scans = [scan(seed)[0] for seed in range(3)]
    protocol = mrs.learn(scans, scanner="ideal", no_mm=True, metabolites=["NAA", "Cr", "Glu"])
    assert protocol.macromolecules is None
    settings = mrs.fit(scans[0], protocol=protocol).history[-1].settings
    assert settings["simulation"]["scanner"] == "ideal" and "macromolecules" not in settings
    for options in ({"scanner": "ge"}, {"sample": "rodent"}):
        with pytest.raises(mrs.MrsError, match=f"was learnt with.* --{next(iter(options))}"):
            mrs.fit(scans[0], protocol=protocol, **options)


def test_a_basis_is_known_by_its_checksum(run):
    files = saved(range(8))
    run("sim", "--te", 12, 18, "--mhz", 123.25, "--macromolecules", "-o", "smith.BASIS")
    run("fit", "--learn", "p.json", "--basis", "smith.BASIS", *files)
    assert "smith" not in Path("p.json").read_text()
    (fit,) = fits_in(run("fit", "--protocol", "p.json", "--basis", "smith.BASIS", files[0]))
    plain, true = mrs.fit(files[0], basis="smith.BASIS"), totals(scan(0)[1])["Glx"]
    error, plain_error = (abs(totals(amplitudes(one))["Glx"] - true) for one in (fit, plain))
    assert error < plain_error / 2
    assert "with a --basis" in run("fit", "--protocol", "p.json", files[0], check=False).stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "update mrs-cli"),
        ({"format": "other"}, "is no protocol"),
        ({"spectra": float("nan")}, "cannot be right"),
        ({"shifts_ppm": {"NAA": [1]}}, "cannot be right"),
        ({"sequence": {"tm_ms": {}}}, "lacks the entry"),
        ({"options": {"colour": 1}}, "unknown option --colour"),
    ],
)
def test_a_damaged_file_gets_one_line(run, change, cause):
    Path("p.json").write_text(json.dumps(json.loads(format_protocol(learnt())) | change))
    refused = run("fit", "--protocol", "p.json", *saved([0]), check=False)
    (line,) = refused.stderr.splitlines()
    assert refused.status == 1 and "p.json" in line and cause in line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    text = format_protocol(learnt())
    (tmp_path / "p.json").write_text(text, encoding, newline="\r\n")
    assert format_protocol(read_protocol(tmp_path / "p.json")) == text


@pytest.mark.parametrize(("linewidth", "gauss"), [(6, 0), (1.5, 5)])
def test_learning_keeps_the_scale_whatever_the_lineshape(linewidth, gauss):
    settings = {"te": (12, 18), "bandwidth": 1000, "points": 512, "snr": 60, "macromolecules": True}
    scans = [mrs.simulate(linewidth=linewidth, gauss=gauss, seed=n, **settings) for n in range(6)]
    with_it, without = (
        np.mean([totals(amplitudes(fit))["tCr"] for fit in fits])
        for fits in (mrs.fit(scans, protocol=mrs.learn(scans)), mrs.fit(scans))
    )
    assert with_it == pytest.approx(without, rel=0.03)
