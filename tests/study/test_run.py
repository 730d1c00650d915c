"""Studies run through make, with the installed programs."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from study_files import (
    QUICK,
    files_in,
    remade,
    rows_of,
    times_in,
    write_scan,
    write_study,
    write_water,
)
from synthetic import table

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs GNU make")


def naa(folder="results"):
    rows = rows_of(f"{folder}/concentrations.tsv")
    return {row["id"]: float(row["mM"]) for row in rows if row["metabolite"] == "tNAA"}


def states(run):
    return [row["status"] for row in table(run("study", "status").stdout)]


def test_only_what_changed_is_redone(run):
    def rerun():
        before = times_in("results")
        run("study", "run", "-j", 2)
        return remade(before, times_in("results"))

    study = write_study(2)
    assert states(run) == ["pending"] * 2
    assert len(rerun()) == 4 and states(run) == ["done"] * 2
    assert naa() == pytest.approx({"s0": 10, "s1": 11}, rel=0.03)
    before = times_in("results")
    assert rerun() == [] and times_in("results") == before
    assert subprocess.run(["make", "-qC", "results", "scans"]).returncode == 0

    study.write_text(study.read_text().replace("35000", "70000"))
    assert states(run) == ["pending"] * 2
    assert rerun() == ["s0/quant.tsv", "s1/quant.tsv"]
    study.write_text(study.read_text().replace("id: s1,", "id: s1, group: x,"))
    assert rerun() == [] and rows_of("results/quality.tsv")[1]["group"] == "x"

    os.utime(write_scan("raw/1.dat", naa=6), (0, 0))  # as cp -p or unzip leaves it
    assert states(run) == ["done", "pending"]
    assert rerun() == ["s1/fit.out", "s1/quant.tsv"]
    assert naa() == pytest.approx({"s0": 20, "s1": 12}, rel=0.03)


def test_a_failed_scan_stops_no_other_and_leaves_no_old_numbers(run):
    write_study(2)
    run("study", "run", "-j", 2)
    whole = Path("raw/0.dat").read_bytes()
    Path("raw/0.dat").write_bytes(whole[:3000])
    result = run("study", "run", check=False)
    assert result.status == 3 and "s0: mrs-fit: ../raw/0.dat" in result.stderr
    assert list(naa()) == ["s1"] and not Path("results/scans/s0/quant.tsv").exists()
    failed = table(run("study", "status").stdout)[0]
    assert (failed["status"], failed["step"]) == ("failed", "fit") and "cut short" in failed[
        "cause"
    ]
    assert rows_of("results/concentrations_wide.tsv")[0]["error"] == failed["cause"]
    assert "cut short" in Path("results/report.html").read_text()
    before = times_in("results")
    assert run("study", "run", check=False).status == 3 and times_in("results") == before


def test_users_text_stays_text_and_make_needs_no_mrs_study(run, tmp_path):
    awkward = "é 'q' \"d\" $(touch pwned) `touch pwned` $x #h %p a:b;c=d \\ *"
    ids = ["../../../escape", f"=1+1 <script>{awkward}"]
    home = tmp_path / awkward
    scans = [
        {"id": name, "data": f"{awkward}/-{number}.dat", "water": f"{awkward}/w", "group": "@x"}
        for number, name in enumerate(ids)
    ]
    for scan in scans:
        write_scan(home / scan["data"]), write_water(home / scan["water"])
    text = f"scans: {json.dumps(scans)}\noutput: {json.dumps('out ' + awkward)}\n{QUICK}"
    (home / "study.yaml").write_text(text)
    run("study", "makefile", home / "study.yaml", "-o", home / "Makefile")

    tools = tmp_path / "bin"
    tools.mkdir()
    for name in ("mrs-fit", "mrs-quant"):
        (tools / name).symlink_to(Path(sys.executable).parent / name)
    bare = os.environ | {"PATH": f"{tools}:{os.defpath}"}
    subprocess.run(["make", "-j2"], cwd=home, env=bare, check=True, capture_output=True)
    output = home / f"out {awkward}"
    joined = (output / "concentrations.tsv").read_bytes()
    assert not (output / "report.html").exists()

    before = times_in(output)
    write_scan(home / scans[0]["data"])
    subprocess.run(["make"], cwd=output, check=True, capture_output=True)
    assert len(remade(before, times_in(output))) == 2
    assert (output / "concentrations.tsv").read_bytes() == joined
    rows = rows_of(output / "quality.tsv")
    assert [(row["id"], row["group"]) for row in rows] == [(ids[0], "'@x"), ("'" + ids[1], "'@x")]
    assert len(list((output / "scans").iterdir())) == 2
    assert not [*tmp_path.rglob("pwned"), *tmp_path.parent.glob("escape*")]
    for page in (output / "report.html", output / rows[1]["page"]):
        assert "=1+1 &lt;script&gt;" in page.read_text() and "1 <script>" not in page.read_text()


def test_a_killed_run_goes_on_to_the_same_bytes(run):
    run("study", "run", write_study(3, folder="whole"), "-j", 2)
    write_study(3, folder="killed")
    first = subprocess.Popen(["mrs-study", "run", "killed/study.yaml"], start_new_session=True)
    while not Path("killed/results/scans/s1/fit.out.log").exists():
        assert first.poll() is None
        time.sleep(0.01)
    os.killpg(first.pid, signal.SIGKILL)
    first.wait()
    before = times_in("killed/results")
    run("study", "run", "killed/study.yaml", "-j", 2)
    redone = remade(before, times_in("killed/results"))
    assert "s2/fit.out" in redone and not any(name.startswith("s0") for name in redone)
    assert files_in("killed/results") == files_in("whole/results")
