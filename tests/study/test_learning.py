"""The step `learn`, in a study and in mrs-run."""

import os
import re
import shutil
import subprocess
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from study_files import commands, opened, refused, remade, rows_of, times_in, write_scan
from synthetic import dat_bytes, table

import mrs_cli as mrs
from mrs_cli.formats.protocol import read_protocol
from mrs_cli.lines import voigt_decay

needs_make = pytest.mark.skipif(not shutil.which("make"), reason="needs GNU make")
LEARN = "scans: raw/*.dat\nsteps: {learn: true, hsvd: true}\n"


@pytest.fixture(scope="module")
def brain():
    header = {"mhz": 123.25, "bandwidth": 1200, "points": 512, "tr": 2000}
    simulated = mrs.simulate(sequence="press", te=30, macromolecules=True, **header)
    return simulated.with_acquisition(sub_echoes_ms=None)  # as most headers have it


def noisy(brain, seed, **header):
    rng = np.random.default_rng(seed)
    clean = brain.samples * voigt_decay(brain.time_s, 1, rng.uniform(3, 5))
    noise = 0.005 * abs(clean[0]) * rng.normal(size=(brain.points, 2)) @ [1, 1j]
    return replace(brain, samples=clean + noise, source="", history=()).with_acquisition(**header)


def write(brain, name, seed, **header):
    Path("raw").mkdir(exist_ok=True)
    Path(f"raw/{name}.dat").write_bytes(dat_bytes(noisy(brain, seed, **header)))


def write_grid(brain, path, voxels):
    samples = np.array([noisy(brain, seed).samples for seed in range(voxels)])
    grid = replace(noisy(brain, 0), samples=samples[:, None, None], dims=("x", "y", "z"))
    mrs.write(grid, path)


def protocols(text):
    return {plan.scan.id: plan.protocol for plan in opened(text).plans}


def test_scans_are_grouped_by_protocol_whatever_others_there_are(run, brain):
    write(brain, "a", 0), write(brain, "b", 1, te_ms=30.1, tr_ms=2050.0, mhz=123.26)
    before = protocols(LEARN)
    write(brain, "0", 2, te_ms=144.0), write(brain, "c", 3, te_ms=3.0), write(brain, "d", 4)
    write(brain, "e", 5), write(brain, "f", 6, edit="diff")
    own = "c: {convert: {te: 30}}, d: {fit: --sample newborn}, e: {fit: --omit Ala}"
    found = protocols(f"{LEARN}scan_steps: {{{own}}}")
    assert found["a"] == found["b"] == found["c"] == found["e"] == before["a"]
    assert len({found[name] for name in "a0d"}) == 3 and not found["f"]
    assert not any(protocols("scans: raw/*.dat").values())


def test_a_scan_keeps_its_protocol_when_its_header_comes_from_the_ledger(run, brain):
    write(brain, "a", 0, ti_ms=700.0, sub_echoes_ms=(12.0, 18.0))
    np.savetxt("raw/b.dat", np.column_stack([brain.samples.real, brain.samples.imag]))
    study = LEARN + "scan_steps: {b: {convert: {mhz: 123.25, bandwidth: 1200, te: 30}}}"
    fresh = protocols(study)
    run("study", "makefile")
    assert protocols(study) == fresh and "te30_123mhz" in fresh["b"]


def test_the_sample_is_bounded_and_has_no_excluded_scan(run):
    write_scan("a.dat")
    scans = ", ".join(f"{{id: s{number}, data: a.dat}}" for number in range(70))
    study = f"scans: [{scans}]\nsteps: {{learn: true, hsvd: true}}\nexclude: [s0, s1]"
    plans = opened(study).plans
    after = plans[0].shared_job.sharing.after
    assert len(after) == 64 and not {"scans/s0/hsvd.dat", "scans/s1/hsvd.dat"} & set(after)
    assert plans[0].protocol == plans[2].protocol != ""
    alone = "scans: [{id: s, data: a.dat, exclude: moved}]\nsteps: {learn: true}"
    assert not any("--learn" in line for line in commands(alone))


def test_learn_takes_no_options(run):
    write_scan("raw/a.dat")
    assert refused(run, "scans: raw/*.dat\nsteps: {learn: lab.json}", "line 2", "`protocol`")
    Path("study.yaml").write_text("scans: raw/*.dat")
    assert run("study", "run", "--learn-again", check=False).refused("`learn`")


@needs_make
def test_a_study_learns_once_and_a_bad_scan_stops_nothing(run, brain):
    def rerun(*words):
        before = times_in("results")
        result = run("study", "run", "-j", 2, *words, check=False)
        assert result.status == 3
        return result.stderr, remade(before, times_in("results"))

    for seed, name in enumerate("abcd"):
        write(brain, name, seed)
    write(brain, "e", 4, te_ms=31.0)
    Path("study.yaml").write_text(LEARN + "scan_steps: {d: {hsvd: {band: [90, 91]}}}")
    said, _ = rerun()
    assert "d: mrs-hsvd:" in said and "4 done, 1 failed" in said
    assert "1 scan was fitted without learning (e): learning needs 3 or more" in said
    file = Path("results", opened(Path("study.yaml").read_text()).plans[0].protocol)
    assert read_protocol(file).spectra == 3
    assert "estimated once from 3 spectra" in Path("results/methods.txt").read_text()
    report = Path("results/report.html").read_text()
    assert "It was used for 3 scans" in report and "without learning (e)" in report

    write(brain, "f", 5)
    assert rerun()[1] == ["f/fit.out", "f/hsvd.dat", "f/quant.tsv"]
    assert (
        read_protocol(file).spectra == 3
        and b'"learnt"' in Path("results/scans/f/fit.out").read_bytes()
    )
    redone = rerun("--learn-again")[1]
    assert redone == [f"{scan}/{name}" for scan in "abcef" for name in ("fit.out", "quant.tsv")]
    assert read_protocol(file).spectra == 4

    shutil.copy(file, "lab.json")
    Path("given.yaml").write_text(
        "scans: raw/a.dat\noutput: given\nsteps: {hsvd: true, fit: {protocol: lab.json}}"
    )
    run("study", "run", "given.yaml")
    assert rows_of("given/scans/a/quant.tsv") == rows_of("results/scans/a/quant.tsv")
    assert "lab.json holds this protocol" in Path("given/report.html").read_text()
    run("run", "raw/a.dat", "--protocol", "lab.json", "--out-dir", "one")
    assert "4 spectra: press at 123" in Path("one/report.html").read_text()


@needs_make
def test_slurm_learns_in_a_job_of_its_own_before_the_array(run, brain, monkeypatch):
    Path("bin").mkdir()
    for name in ("sbatch", "squeue", "scontrol"):
        script = '#!/bin/sh\necho "$0 $*" >>calls\ncase $0 in *sbatch) grep -c sbatch calls; esac\n'
        Path("bin", name).write_text(script), Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")
    for seed, name in enumerate("abc"):
        write(brain, name, seed)
    Path("study.yaml").write_text(LEARN + "slurm: {chunk: 2}")
    assert "protocols as job 1, 3 scans as array 2" in run("study", "submit").stderr
    first, array, gather, release = Path("calls").read_text().splitlines()[-4:]
    assert "--hold" in first and first.endswith("learn.sbatch") and release.endswith("release 1")
    assert "afterany:1 " in array and "afterany:2 " in gather

    def task(script, number):
        environment = os.environ | {"SLURM_ARRAY_TASK_ID": str(number)}
        script = f"results/.mrs-study/slurm/{script}.sbatch"
        subprocess.run(["bash", script], env=environment, check=True, capture_output=True)

    task("learn", 0)
    assert not list(Path("results").rglob("fit.out"))
    learnt = times_in("results")
    task("scans", 1), task("scans", 0)
    assert learnt.items() <= times_in("results").items()
    assert [row["status"] for row in table(run("study", "status").stdout)] == ["done"] * 3
    assert b'"learnt"' in Path("results/scans/c/fit.out").read_bytes()


def test_a_grid_learns_from_itself_and_the_pipe_gives_the_same_numbers(run, shell, brain):
    write_grid(brain, "grid.nii", 4)
    own = table(run("run", "grid.nii", "--out-dir", "out").stdout)
    assert read_protocol("out/protocol.json").spectra == 4
    assert "What was learnt" in Path("out/report.html").read_text()
    piped = table(shell(run("run", "grid.nii", "--dry-run").stdout).stdout)
    ours, theirs = (
        [float(row["ratio"]) for row in rows if row["metabolite"] == "Glx"] for rows in (own, piped)
    )
    np.testing.assert_allclose(ours, theirs, rtol=2e-3)
    mrs.run(noisy(brain, 9), protocol=read_protocol("out/protocol.json"), out_dir="one")
    assert "estimated once from 4 spectra" in Path("one/methods.txt").read_text()
    assert "--learn" not in run("run", "grid.nii", "--skip", "learn", "--dry-run").stdout
    assert "mrs-fit hsvd.nii --learn protocol.json" in commands(
        "scans: grid.nii\nsteps: {learn: on}"
    )


def test_fits_that_wait_on_disk_give_the_same_files(run, brain, monkeypatch):
    write_grid(brain, "grid.nii", 5)
    run("run", "grid.nii", "--out-dir", "held")
    monkeypatch.setattr("mrs_cli.jobs.run._stored_fits._IN_MEMORY", 0)
    run("run", "grid.nii", "--out-dir", "stored")
    for name in ("fit.out", "concentrations.tsv", "report.html"):
        assert Path("stored", name).read_bytes() == Path("held", name).read_bytes(), name
    # The layout of a PDF can differ in its tenth decimal, so its lines are only counted.
    ours, theirs = (
        zlib.decompress(re.search(rb"(?s)stream\n(.*?)endstream", pdf)[1])
        for pdf in (Path(folder, "report.pdf").read_bytes() for folder in ("stored", "held"))
    )
    assert ours.count(b" l\n") == theirs.count(b" l\n") > 300


def test_a_grid_that_cannot_learn_goes_without_and_says_so(run, brain):
    write_grid(brain, "grid.nii", 2)
    result = run("run", "grid.nii")
    assert "without learning: learning needs 3" in result.stderr and "tNAA" in result.stdout
    assert "--learn" not in run("run", "grid.nii", "--template", "singlets", "--dry-run").stdout


def test_a_voxel_depends_neither_on_the_workers_nor_on_the_other_voxels(run, brain):
    write_grid(brain, "grid.nii", 5)
    grid = mrs.read("grid.nii")
    protocol = mrs.learn(grid)

    def fits(voxels, jobs):
        dry = mrs.remove_water(grid.with_samples(grid.samples[voxels]), jobs=jobs)
        return [fit.peaks.tolist() for fit in mrs.fit(dry, protocol=protocol, jobs=jobs)]

    whole = fits([0, 1, 2, 3, 4], 1)
    assert fits([0, 1, 2, 3, 4], 2) == whole and fits([4, 1], 1) == [whole[4], whole[1]]
