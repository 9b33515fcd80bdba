"""Everything that the commands print: messages and progress on stderr, JSON lines on stdout."""

import codecs
import io
import math
import sys
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Self, TextIO

from uotcli.options import SUCCESSES

if TYPE_CHECKING:
    from uotcli.cli.progress import Display
    from uotcli.solvers.progress import Progress

SPELLINGS = {
    "ε": "eps",
    "ρ": "rho",
    "χ": "chi",
    "×": "x",
    "−": "-",
    "→": "->",
    "±": "+/-",
    "²": "2",
    "₁": "1",
    "₂": "2",
}


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130

    @classmethod
    def of(cls, status: str) -> "Exit":
        return cls.DONE if status in SUCCESSES else cls.NOT_CONVERGED


def printable(text: str) -> str:
    """On one line, and unable to steer the terminal, whatever a file name holds."""
    return "".join(c if c.isprintable() or ord(c) in range(0xA0, 0xD800) else ascii(c)[1:-1] for c in text)


def spell_out_what_streams_lack() -> None:
    """A pipe on Windows, or an old locale, has no ε or ρ."""

    def spelled(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(SPELLINGS.get(c, ascii(c)[1:-1]) for c in error.object[error.start : error.end]), error.end

    codecs.register_error("spell out", spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell out")


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


class Reporter:
    def __init__(self, *, json: bool, quiet: bool) -> None:
        self._json, self._quiet = json, quiet
        self._display: Display | None = None
        self._noted: set[str] = set()  # a solve's notes are said as they arise, not again among its warnings

    def __enter__(self) -> Self:
        if not self._quiet and sys.stderr.isatty():
            from uotcli.cli.progress import Display

            self._display = Display()
            self._display.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._display:
            self._display.stop()

    def doing(self, activity: str) -> None:
        if self._display:
            self._display.show_activity(activity)

    def solving(self, progress: "Progress") -> None:
        self.notes(note for note in progress.notes if note not in self._noted)
        self._noted.update(progress.notes)
        if self._display:
            self._display.show_solve(progress)

    def files_done(self, done: int, total: int, current: str, unit: str = "files") -> None:
        if self._display and total > 1:
            self._display.show_batch(done, total, printable(current), unit)

    def frames_done(self, done: int, total: int) -> None:
        if self._display:
            self._display.show_frames(done, max(done, total))

    def say(self, message: str) -> None:
        self._print(printable(message), sys.stderr)

    def answer(self, text: str) -> None:
        self._print(text, sys.stdout)

    def tell(self, news: str) -> None:
        """Say what only a person who is watching wants to hear."""
        if not (self._quiet or self._json):
            self.say(news)

    def notes(self, notes: Iterable[str], about: object = None) -> None:
        for note in notes:
            self.say(f"note: {about}: {note}" if about else f"note: {note}")

    def result(self, summary: Mapping[str, Any], sentence: str | None) -> None:
        """One result: as a JSON line if that was asked for, else in words."""
        if self._json:
            from uotcli.files.runs import summary_json

            self._print(summary_json(summary), sys.stdout)
        elif sentence:
            self.tell(sentence)

    def warnings(self, warnings: Iterable[str], written: object) -> None:
        for warning in warnings:
            if warning not in self._noted:
                self.say(f"warning: {written}: {warning}")

    def solved(self, summary: Mapping[str, Any], written: object) -> None:
        self.warnings(summary["warnings"], written)
        self.result(summary, f"{written}: {_compared(summary)}{_followed(summary)}{describe(summary)}")

    def _print(self, line: str, stream: TextIO) -> None:
        if self._display and stream.isatty():  # above the bars, which would otherwise draw over it
            self._display.console.out(line, highlight=False)
        else:
            print(line, file=stream, flush=True)


def _compared(summary: Mapping[str, Any]) -> str:
    if not summary.get("shared"):
        return "nothing shared; " if "shared" in summary else ""
    before, after = summary["difference_before"], summary["difference_after"]
    return f"{max(summary['shared'], 0.01):.0%} shared, difference {before:.1f} → {after:.1f}; "


def _followed(summary: Mapping[str, Any]) -> str:
    if "cuts" not in summary:
        return ""
    counts = {kind: summary[f"frames_{kind}"] for kind in ("matched", "held", "faded", "unmatched")}
    frames, cuts = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count), len(summary["cuts"])
    return f"frames: {frames}" + (f", with {cuts:,} cut{'s' * (cuts > 1)}; " if cuts else "; ")


def describe(summary: Mapping[str, Any]) -> str:
    formats = {"objective": ".7g", "divergence": ".7g", "gap": ".1e", "residual": ".1e", "mass": ".3g"}
    known = {name: value for name in formats if (value := summary[name]) is not None and math.isfinite(value)}
    figures = ", ".join(f"{name} {value:{formats[name]}}" for name, value in known.items())
    verdict = summary["status"] if summary["status"] in SUCCESSES else "not converged"
    steps = f"{summary['iterations']:,} iteration{'' if summary['iterations'] == 1 else 's'}"
    how = f"{summary['solver']}, {summary['kernel']} kernel, {summary['device']}"
    return f"{verdict} in {steps}, {summary['seconds']:.2f} s ({how}); {figures}"
