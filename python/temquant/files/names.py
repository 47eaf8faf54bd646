"""What instruments and scripts call a time axis, a sample rate and a sample interval."""

import re

from temquant.files.timebase import seconds_per

_SAMPLE = r"sampl(?:e|ing)[-_. ]?"
RATE = (
    rf"{_SAMPLE}(?:rate|freq(?:uency|\.)?)|samp[ _]?(?:rate|freq)|(?:scan|acq(?:uisition)?|output[ _]?data)[ _]?rate"
    r"|samples[ _]?per[ _]?sec(?:ond)?|abtast(?:rate|frequenz)|s?rate|sfreq|f_?s(?:amp(?:le)?)?|sr"
)
INTERVAL = (
    rf"{_SAMPLE}(?:interval|period)|delta[ _]?[xt]|x_?delta|dt|(?:[xt]|wf)[ _]?inc(?:rement)?|increment"
    r"|t(?:ime)?[ _]?(?:interval|step|increment)|(?:h|signal)[ _]?resolution"
)
_TIME = re.compile(
    r"(?:(?:rel(?:ative|\.)?|elapsed|sample)[ _]?)?(?:times?|t|zeit|temps|tiempo|tempo|tijd)"
    r"(?:[ _]?(?:stamps?|axis|vector|base|elapsed))?(?:[ _.]?\d+)?",
    re.IGNORECASE,
)


def split_unit(title: str) -> tuple[str, str | None]:
    """'Time (ms)', 'time_ms', 't/ms' or 'Time in ms' as a name and a unit."""
    title = title.strip()
    if match := re.fullmatch(r"(.*?)\s*[(\[{]\s*(?:in )?(.*?)\s*[)\]}].*", title):
        return match[1], match[2]
    if match := re.fullmatch(r"(?:(.*?)(?:\s*[/,]\s*|[ _]in[ _]|[ _])|in )([^\s_/]+)", title):
        name, unit = match[1] or "", match[2]
        if seconds_per(unit) is not None or unit.lower() in ("hz", "khz", "mhz", "ghz"):
            return name, unit
    if match := re.fullmatch(r"(.*[a-z])([kKMG]?Hz|Hertz|Sec(?:onds)?|[MUN]s)", title):  # SamplingFrequencyHz
        match = re.fullmatch(r"(.*[a-z])(kHz)", title) or match
        return match[1], match[2]
    if (match := re.fullmatch(r"(time)(.+)", title, re.IGNORECASE)) and match[2] != "s":
        return (match[1], match[2]) if seconds_per(match[2]) else (title, None)
    return title, None


def is_time(name: str) -> bool:
    """Whether `name`, without its unit, is a word for time."""
    return _TIME.fullmatch(name) is not None


def hertz_per(unit: str) -> float | None:
    """The size of a unit of rate such as 'kHz' or 'MSa/s'; None for any other word."""
    match = re.fullmatch(
        r"(k|m|g|kilo|mega|giga|) ?(?:hz|hertz|sps|s(?:a|amples?)? ?(?:/|per) ?s(?:ec(?:ond)?)?)\.?",
        unit.strip(),
        re.IGNORECASE,
    )
    if match is None:
        return None
    return 1e-3 if unit.strip() == "mHz" else {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}[match[1][:1].lower()]
