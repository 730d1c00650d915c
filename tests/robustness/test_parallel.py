import os
import signal
import threading
import time
from itertools import count, islice

import pytest

from mrs_cli.errors import MrsError, MrsWarning, warn
from mrs_cli.parallel import parallel_map


@pytest.mark.parametrize(("items", "jobs", "chunk"), [(0, 2, 1), (1, 4, 3), (50, 3, 1), (50, 2, 7)])
def test_results_keep_their_order(items, jobs, chunk):
    def square(item):
        time.sleep(0.02 * (item % 16 == 0))
        return item**2

    assert list(parallel_map(square, range(items), jobs, chunk)) == [n**2 for n in range(items)]


def test_warnings_come_in_order_and_an_error_in_its_turn():
    def work(item):
        warn(str(item))
        if item == 3:
            raise MrsError("is bad", "a.dat", 7)

    with pytest.warns(MrsWarning) as caught, pytest.raises(MrsError, match="line 7: is bad"):
        list(parallel_map(work, range(9), 2))
    assert [str(entry.message) for entry in caught] == ["0", "1", "2"]


def test_it_reads_little_ahead_and_leaves_no_worker():
    items = count()
    results = parallel_map(lambda item: os.getpid(), items, 2)
    workers = set(islice(results, 10))
    results.close()
    assert next(items) <= 20 and len(workers) == 2
    for pid in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_a_worker_that_is_killed_while_it_sends(tmp_path):
    def work(item):
        if item == 0:
            return None
        (tmp_path / "new").write_text(str(os.getpid()))
        (tmp_path / "new").rename(tmp_path / "pid")
        while not (tmp_path / "go").exists():
            time.sleep(0.01)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGKILL)).start()
        return bytes(2**22)  # more than a pipe holds

    results = parallel_map(work, range(2), 2)
    next(results)
    (tmp_path / "go").touch()
    while not (tmp_path / "pid").exists():
        time.sleep(0.01)
    os.waitid(os.P_PID, int((tmp_path / "pid").read_text()), os.WEXITED | os.WNOWAIT)
    with pytest.raises(MrsError, match="a worker was killed"):
        next(results)


def test_after_a_failure_the_others_drop_their_work_and_clean_up(tmp_path):
    def work(item):
        while item == 0:
            if (tmp_path / "started").exists():
                raise MrsError("bad item")
            time.sleep(0.01)
        try:
            (tmp_path / "started").touch()
            time.sleep(60)
        except SystemExit:
            (tmp_path / "cleaned").touch()
            raise

    with pytest.raises(MrsError, match="bad item"):
        list(parallel_map(work, range(2), 2))
    assert (tmp_path / "cleaned").exists()
