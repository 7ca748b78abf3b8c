import io
import logging
import re
import shutil
import sys

import pytest

import coastgrid
from coastgrid.cluster import progress as display


def test_help_groups_every_command_and_starts_with_the_first_steps(command):
    _, page, _ = command("--help")
    names = re.findall(r"^  ([a-z][\w-]+)  ", page, re.MULTILINE)
    assert names[:5] == ["demo", "inspect", "run", "volume", "view"]
    assert len(names) == len(set(names))
    assert "Other commands" not in page, "Name each command in coastgrid/cli/groups.py."


def test_a_run_ends_with_the_net_volume_and_the_report(clean, command, tmp_path):
    out = shutil.copytree(clean, tmp_path / "out")
    status, printed, messages = command("stage", "cube", out)
    assert status == 0
    assert printed.splitlines()[-1] == f"Report: {out}/report.html"
    assert "rotation" not in printed
    assert "task" not in messages
    net, interval = re.search(r"From 1990 to 2020 [^.]*the whole site.*?[ +]([\d,]+) ± ([\d,]+) m³", printed).groups()
    volume = coastgrid.open(out).volume()
    assert float(interval.replace(",", "")) == pytest.approx(volume.net_ci95_m3, rel=0.05)
    assert float(net.replace(",", "")) == pytest.approx(volume.net_m3, abs=0.05 * volume.net_ci95_m3)
    assert "rotation" in command("info", out)[1]


def two_stages_at_once(job):
    with display.progress("grid", 2) as gridded, display.progress("match", 1) as matched:
        gridded()
        matched()
        if job.bars:  # only a terminal has any
            job.bars.refresh()
        gridded()


def test_a_terminal_gets_one_display_for_all_stages(monkeypatch, caplog):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with caplog.at_level(logging.INFO, "coastgrid"), display.job_display("job") as job:
        two_stages_at_once(job)
        two_stages_at_once(job)
    hide_cursor = "\x1b[?25l"
    assert terminal.getvalue().count(hide_cursor) == 1
    assert re.search("grid.*1 of 2.*\n.*match.*1 of 1", terminal.getvalue())
    assert not caplog.messages


@pytest.mark.parametrize(("seconds", "lines"), [(15, []), (-1, ["grid: 1 of 2", "match: 1 of 1", "grid: 2 of 2"])])
def test_a_log_gets_lines_only_while_a_job_takes_long(seconds, lines, monkeypatch, caplog, capsys):
    monkeypatch.setattr(display, "_SECONDS_BETWEEN_LINES", seconds)
    with caplog.at_level(logging.INFO, "coastgrid"), display.job_display("job") as job:
        two_stages_at_once(job)
    assert caplog.messages == lines
    assert capsys.readouterr() == ("", "")
