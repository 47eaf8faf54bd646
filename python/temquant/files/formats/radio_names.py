"""What software radios say about a recording in its file name."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

from temquant.files.options import ReadOptions
from temquant.files.source import Source

_UTC = r"(?P<date>\d{8})[_T](?P<time>\d{6})"
_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_HERTZ = rf"(?P<frequency>{_NUMBER}[kMG]?)Hz"
_GQRX = rf"gqrx_{_UTC}_(?P<frequency>\d+)_(?P<rate>\d+)_fc"
# The tools that write local time give no start time, since the name lacks the zone.
_RAW_NAMES = (
    ("gqrx", _GQRX),
    ("osmocom", rf"-f(?P<frequency>{_NUMBER})-s(?P<rate>{_NUMBER})(?:-t\d|$)"),
    ("URH", r"-(?P<frequency>\d+(?:[_.,]\d+)?[kMG]?)Hz-(?P<rate>\d+(?:[_.,]\d+)?[kMG]?)Sps"),
    ("rtl_433", rf"(?:^|[-_ ])(?P<frequency>{_NUMBER}M)_(?P<rate>{_NUMBER}k)(?![a-z\d])"),
)
_WAV_NAMES = (
    ("SDR#", rf"SDRSharp_{_UTC}Z_{_HERTZ}_IQ"),
    ("SDR#", rf"SDRSharp_.*_{_HERTZ}_IQ|^\d\d-\d\d-\d\d_(?P<later>\d+)Hz$"),
    ("SDR++", rf"baseband_{_HERTZ}"),
    ("HDSDR", rf"HDSDR_{_UTC}Z_{_HERTZ}_RF"),
    ("SDRuno", rf"SDRuno_{_UTC}Z_{_HERTZ}"),
    ("KiwiSDR", rf"{_UTC}Z_(?P<frequency>\d+)_(?:.*_)?iq$"),
    ("radio", rf"(?:^|_){_HERTZ}_IQ$"),
)
# In 'run_2_4Msps' the rate could be 4 or 2.4 MHz, so a short number just before it rules it out.
_ALONE = r"(?<![a-z\d.,])(?<!(?<![a-z\d])\d_)(?<!(?<![a-z\d])\d\d_)(?<!(?<![a-z\d])\d\d\d_)"


@dataclass(frozen=True)
class RadioFacts:
    """What a name or a header says, and `origin`, which tells the user where. Rate and frequency are in Hz."""

    origin: str
    rate: float | None = None
    frequency: float | None = None
    start_time: tuple[int, float] | None = None

    def apply(self, source: Source, options: ReadOptions) -> None:
        """Fill in what `source` lacks, taking two real channels as I and Q, and say so in a note."""
        said, overrides = [], []
        if not source.is_complex and source.channels == 2 and not source.iq:
            source.iq = True
            if not (options.iq or options.real):
                said, overrides = ["I and Q"], ["--real"]
        if self.rate and source.rate is None:
            source.rate = self.rate
            if options.rate is None:
                said, overrides = [*said, f"a rate of {self.rate:.10g} Hz"], [*overrides, "--rate"]
        if self.frequency and source.frequency is None:
            source.frequency = self.frequency
            if options.frequency is None:
                said, overrides = [*said, f"a centre of {self.frequency:.10g} Hz"], [*overrides, "--frequency"]
        if self.start_time and source.start_time is None:
            source.start_time = self.start_time
            said.append(f"a start at {datetime.fromtimestamp(self.start_time[0], timezone.utc):%Y-%m-%d %H:%M:%S} UTC")
        if said:
            fix = f"; override with {', '.join(overrides)}" if overrides else ""
            source.notes.append(f"inferred from {self.origin}: {', '.join(said)}{fix}")


def is_gqrx(path: Path) -> bool:
    """Whether the name is that of gqrx's complex floats, which it calls .raw."""
    return re.search(_GQRX, path.stem) is not None


def is_demodulated(path: Path) -> bool:
    """Whether the name marks a radio's audio, which is no IQ although it may carry the same header."""
    return re.search(r"Hz_AF(?![a-z])|^audio_", path.stem, re.IGNORECASE) is not None


def raw_name(path: Path, is_complex: bool) -> RadioFacts | None:
    """The facts in the name of a file of bare samples."""
    if is_complex and (facts := _match(_RAW_NAMES, path.stem)):
        return facts
    rates = re.findall(rf"{_ALONE}({_NUMBER}[kMG]?)sps(?![a-z\d])", path.stem, re.IGNORECASE)
    centres = re.findall(rf"{_ALONE}{_HERTZ}(?![a-z\d])", path.stem, re.IGNORECASE)
    if len(rates) != 1 or float(_value(rates[0]) or 0) < 100:  # '8sps' counts samples per symbol
        return None
    return RadioFacts(
        "the file's name", _value(rates[0]), _value(centres[0]) if is_complex and len(centres) == 1 else None
    )


def wav_name(path: Path) -> RadioFacts | None:
    """The facts in the name of a WAV file, if it is that of a radio's IQ."""
    return _match(_WAV_NAMES, path.stem)


def _match(names: tuple[tuple[str, str], ...], stem: str) -> RadioFacts | None:
    for tool, pattern in names:
        if match := re.search(pattern, stem, re.IGNORECASE):
            parts, start = match.groupdict(), None
            with suppress(KeyError, ValueError):
                start = int(datetime.strptime(f"{parts['date']}{parts['time']}Z", "%Y%m%d%H%M%S%z").timestamp()), 0.0
            frequency = _value(parts["frequency"] or parts.get("later"))
            return RadioFacts(f"the {tool} file name", _value(parts.get("rate")), frequency, start)
    return None


def _value(text: str | None) -> float | None:
    if text is None:
        return None
    scale = {"k": 1e3, "m": 1e6, "g": 1e9}.get(text[-1].lower(), 1.0)
    value = float(re.sub("[_,]", ".", text.rstrip("kKmMgG"))) * scale
    return float(f"{value:.15g}") if value < 1e15 else None
