"""Runs a command, and watches the time and memory of its processes."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil


@dataclass
class Usage:
    seconds: float
    cpu_seconds: float
    driver_gb: list[float]  # through time; the driver's process also holds a local scheduler
    worker_gb: float  # the peak of the largest
    total_gb: float
    log: str
    started: float  # by the clock that stamps files
    phases: str = ""

    def __str__(self) -> str:
        return (
            f"{self.seconds:.1f} s, {self.cpu_seconds:.1f} s of processor time; "
            f"peak memory {self.total_gb:.2f} GB in all, driver {max(self.driver_gb):.2f}, worker {self.worker_gb:.2f}"
            f"{self.phases}"
        )


def measured(*command: object, **environment: str) -> Usage:
    driver, worker, total, cpu = [], 0.0, 0.0, {}
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    stamp = time.time()
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(
            list(map(str, command)), stdout=log, stderr=subprocess.STDOUT, env=os.environ | environment
        )
        children, turn = [], 0
        while process.poll() is None:
            with suppress(psutil.Error):
                children, turn = process.children(recursive=True) if turn % 5 == 0 else children, turn + 1
                own, *others = (each.memory_info().rss / 1e9 for each in (process, *children))
                driver.append(own)
                worker, total = max([worker, *others]), max(total, own + sum(others))
                cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in (process, *children)}
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        seconds, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
        log.seek(0)
        text = log.read()
    if process.returncode:
        sys.exit(f"{command[:3]} ended with {process.returncode}:\n{text[-3000:]}")
    waited_for = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Usage(seconds, max(waited_for, sum(cpu.values())), driver, worker, total, text, stamp)
