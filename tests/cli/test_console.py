import io
import sys
import threading

from rebal.cli import console


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self._written = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self._written:
            self._written.notify()
            return super().write(text)

    def shows(self, words):
        with self._written:
            return self._written.wait_for(lambda: words in self.getvalue(), timeout=60)


def test_a_search_reports_on_one_line_that_is_wiped(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(console, "_SECONDS_FRESH", 120)
    with console.progress_line() as progress:
        progress("Searching: gap 3%")
        assert terminal.shows("Searching: gap 3%")
    assert "\n" not in terminal.getvalue()
    assert terminal.getvalue().split("\r")[-2].isspace()


def test_silent_work_shows_a_clock(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(console, "_SECONDS_FRESH", 0)
    with console.progress_line():
        assert terminal.shows("Working, ")


def test_a_log_gets_no_progress(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    with console.progress_line() as progress:
        assert progress is None
    assert log.getvalue() == ""
