"""Job scripts for Slurm, and the calls of its own programs that submit and watch them."""

from __future__ import annotations

import os
import re
import shlex
import subprocess
import time
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import TypeVar

from mrs_cli.errors import MrsError
from mrs_cli.study.model import STATE_FOLDER, Study, digest

FOLDER = f"{STATE_FOLDER}/slurm"
_USUAL_ARRAY_LIMIT = 1001  # Slurm's own default for MaxArraySize
_LONGEST_PAUSE_S = 30
_MOST_FAILED_QUERIES = 5

Item = TypeVar("Item")


def array_limit() -> int:
    """The most tasks that the cluster allows in one array; the usual limit where there is none."""
    try:
        configuration = _call("scontrol", "show", "config")
    except MrsError:
        return _USUAL_ARRAY_LIMIT
    found = re.findall(r"(?im)(?:^MaxArraySize\s*=\s*|\bmax_array_tasks=)(\d+)", configuration)
    limit = min(map(int, found), default=_USUAL_ARRAY_LIMIT)
    if not limit:
        raise MrsError("this cluster allows no job arrays; use mrs-study run in one job")
    return limit


def in_chunks(items: Sequence[Item], size: int, most: int) -> list[Sequence[Item]]:
    """Even chunks of up to `size` items, or larger ones where that would make more than `most`."""
    count = min(ceil(len(items) / size), most)
    return [items[len(items) * n // count : len(items) * (n + 1) // count] for n in range(count)]


def array_script(study: Study, tasks: int, programs: Path, launcher: Sequence[str] = ()) -> str:
    """`launcher` is a command that runs make."""
    throttle = f"%{study.slurm.max_running}" if study.slurm.max_running else ""
    make = shlex.join([*launcher, "make"])
    command = f'{make} -j {study.slurm.cpus} -f "{FOLDER}/$SLURM_ARRAY_TASK_ID.mk" scans'
    return _script(study, "scans", [f"--array=0-{tasks - 1}{throttle}"], command, programs)


def gather_script(study: Study, programs: Path) -> str:
    yaml = shlex.quote(str(study.path.absolute()))
    return _script(study, "gather", [], f"mrs-study report -j {study.slurm.cpus} {yaml}", programs)


def submit(study: Study, script: str, after: str | None = None) -> str:
    """Submit a script in FOLDER, to start once job `after` has ended in any way. Returns its id."""
    folder = str(study.output.absolute() / FOLDER)
    # Slurm expands % anywhere in the path, and nothing at all once the path has a backslash.
    log = os.devnull if "\\" in folder else f"{folder.replace('%', '%%')}/%j.log"
    waits = [f"--dependency=afterany:{after}"] if after else []
    answer = _call("sbatch", "--parsable", f"--output={log}", *waits, f"{folder}/{script}")
    found = re.search(r"(?m)^(\d+)(;.*)?$", answer)
    if found is None:
        raise MrsError(f"sbatch gave no job id, but: {answer}")
    return found[1]


def queued(study: Study) -> list[tuple[str, str, str]]:
    """(id, "scans" or "gather", state) of the study's jobs that have not ended."""
    names = ",".join(_job_name(study, kind) for kind in ("scans", "gather"))
    answer = _call("squeue", "--noheader", f"--user={os.getuid()}", f"--name={names}", "-o%F %j %T")
    rows = (line.split() for line in answer.splitlines())
    return [(job, name.rpartition("-")[2], state) for job, name, state in rows]


def cancel(job: str) -> None:
    _call("scancel", job)


def wait(study: Study) -> None:
    """Until the study has no job left. The longer that takes, the less often Slurm is asked."""
    start, failures = time.monotonic(), 0
    while True:
        try:
            if not queued(study):
                return
            failures = 0
        except MrsError:  # a busy controller misses a query now and then
            failures += 1
            if failures == _MOST_FAILED_QUERIES:
                raise
        time.sleep(min(0.5 + (time.monotonic() - start) / 20, _LONGEST_PAUSE_S))


def _job_name(study: Study, kind: str) -> str:
    return f"mrs-{digest(str(study.output.resolve()))}-{kind}"


def _script(study: Study, kind: str, options: list[str], command: str, programs: Path) -> str:
    settings = study.slurm
    options = [f"--job-name={_job_name(study, kind)}", f"--cpus-per-task={settings.cpus}", *options]
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH {option}" for option in (*options, *settings.options)),
        *settings.setup,
        f'export PATH={shlex.quote(str(programs))}:"$PATH"',
        f"cd {shlex.quote(str(study.output.absolute()))} || exit 1",
        f"exec {command}",
    ]
    return "\n".join(lines) + "\n"


def _call(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", input="")
    except FileNotFoundError:
        cause = f"{command[0]} is not installed; submit from a cluster, or use mrs-study run"
        raise MrsError(cause) from None
    if done.returncode:
        raise MrsError(" ".join(done.stderr.split()) or f"{command[0]} failed")
    return done.stdout
