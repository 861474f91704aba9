"""The usual names of a sensor table's columns."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction

from .._recordings import Report, add_note

_TIME = re.compile(
    r"((unix|epoch|utc|elapsed|sensor|system)_?)?"
    r"(time|time_?stamp|date_?time|t|ts|epoch|elapsed|seconds|secs?|millis|milliseconds|ms|nanos)"
    r"(_(elapsed|utc|unix|epoch))?(_?(s|secs?|seconds|ms|millis|us|μs|micros|ns|nanos))?"
)
_UNITS = {
    "s": ("s", "sec", "secs", "seconds"),
    "ms": ("ms", "msec", "msecs", "milli", "millis", "millisecond", "milliseconds"),
    "us": ("us", "μs", "usec", "usecs", "micro", "micros", "microsecond", "microseconds"),
    "ns": ("ns", "nsec", "nsecs", "nanos", "nanosec", "nanosecond", "nanoseconds"),
    "min": ("min", "mins", "minutes"),
    "h": ("h", "hours"),
    "d": ("days",),
}
_MULTIPLE = re.compile(
    r"(^|[(\[])[x*]? ?(?P<size>\d+([.,]\d+)?|1/[1-9]\d*) ?(?P<unit>[^\W\d]+)[)\]]?$"
)
_ID = r"(_?(id|no|nr|number|name|code|label))?"
_ROLES = {
    "time": _TIME,
    "subject": re.compile(rf"(subject|subj|user|participant|person|volunteer|patient){_ID}"),
    "label": re.compile(rf"(label|activity|class|gesture|action|target|annotation){_ID}"),
    "trial": re.compile(rf"(trial|session|recording|experiment|exp|repetition){_ID}"),
    "index": re.compile(r"|index|idx|row|rowid|level_0|unnamed_\d+|index_level_\d+"),
    # These are row numbers in some files, and something that matters in others.
    "counter": re.compile(r"id|no|nr|sample|sample_?(id|no|index|number)|frame|counter"),
}
# These names only raise a suspicion, which a column's behaviour must confirm.
_CLOCK = re.compile(
    r"time(?!t[er])|stamp|clock|(?<!s)tick|systick|millis|micros(?!i)|nanos|[mun]sec|epoch|elapsed"
    r"|zeit|temps\b|tiempo|tempo\b|tijd|时间|時間|時刻|시간|время"
    r"|^(t|ts)_|(^|[ _(\[])([mnuμ]s|ts|sec)[)\]]?$|[(\[]s[)\]]$"
)
_COUNTER = re.compile(r"packet|pkt|count|cnt|seq|index|idx|frame|sample|record|num|(\b|_)(id|no)$")
_RATE = re.compile(
    r"freq|interval|period|delta|(?<![^\W_])(k?hz|fs|sr|dt|loop)(?![^\W_])|^(\w*rate|rate_\w+)$"
)
# Anything may be called "y", "ch1" or "value", but not "temperature".
_SIGNAL = re.compile(
    r"^[^\W\dtnik]\d*$|(\b|_|^[agmq]|^gf)[xyz](\b|_|\d)|^(ch|channel|feature|sensor|dim|var)[ _]?\d"
    r"|signal|value|level|(\b|_)(val|data)(\b|_|\d)"
)
_QUANTITY = re.compile(
    r"acce?l|gyro|magne|e[mcexo]g|ppg|gsr|volt|batt|angle|pitch|quat|force|[lt]itude|depth|speed"
    r"|distance|position|pressure|temperature|humid|light|heart|skin|pulse|switch|button|contact"
    r"|(\b|_)(acc(?![ou])|gyr|mag|temp|press|roll|yaw|dist|pos)"
    r"|(\b|_)(eda|alt|lat|lon|lux|hr|bpm|rh|spo2)(\b|_|\d)"
    r"|[(\[](?![mnuμ]?s[)\]]|txt|n[)\]])[^\d]"
)
_HOUSEKEEPING = re.compile(
    r"(\w+_)?(status(_?(word|byte|code|flags?))?|checksum|crc\d*|flags)"
    r"|\w*(version|reliability)|(data|packet|payload|message|msg|frame)_?(len(gth)?|size|type)"
    r"|(not_?used|unused|reserved|spare|other|marker(_channel)?)(_\d+)?"
    r"|((sampl(e|ing)|actual|measured|effective|data|loop|frame)_?)+(rate|freq(uency)?|hz)(_hz)?"
    r"|fps|sps|odr|date|datum|year|month|day|hour|minute|second"
)
_SENSOR_CODE = re.compile(r"(sensor|imu|node)_?(name|id|type|no|nr|number|code|kind|index)")
_DEVICE = re.compile(r"((device|sensor|node|imu|unit)(_?(name|id|type|no))?|mac|address|type)")


def tidy(name: object) -> str:
    """Make a header's spelling irrelevant: its case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).lower().split())


def key_of(name: str) -> str:
    """Reduce a name to its words, less a unit in brackets."""
    bare = re.sub(r"[(\[][^(\[]*[)\]]$", "", tidy(name))
    return "_".join(re.findall(r"[^\W_]+", bare))


@functools.lru_cache(4096)
def role_of(name: str) -> str | None:
    """Tell what a column of this name usually holds; None stands for a channel."""
    key = key_of(name)
    return next((role for role, pattern in _ROLES.items() if pattern.fullmatch(key)), None)


def hints_at_clock(name: str) -> bool:
    """Tell whether a tidied name has a word for time in it."""
    return _CLOCK.search(name) is not None


def hints_at_rate(name: str) -> bool:
    """Tell whether a tidied name has a word for how often samples come in it."""
    return _RATE.search(name) is not None


def hints_at_counter(name: str) -> bool:
    """Tell whether a tidied name has a word for counting rows or packets in it."""
    return _COUNTER.search(name) is not None


def names_a_signal(name: str) -> bool:
    """Tell whether a tidied name is a measurement's, which may rise steadily and be no clock."""
    return _SIGNAL.search(name) is not None or names_a_quantity(name)


def names_a_quantity(name: str) -> bool:
    """Tell whether a tidied name says what is measured, or in which unit."""
    return _QUANTITY.search(name) is not None


def names_a_clock(name: str) -> bool:
    """Tell whether a column of this name is more likely a clock or a counter than a channel."""
    name = tidy(name)
    is_counter = hints_at_counter(name) and not names_a_signal(name)
    return hints_at_clock(name) or is_counter or is_housekeeping(name)


def is_housekeeping(name: str) -> bool:
    """Tell whether a name is that of a status word, a spare, the rate or part of a date."""
    return _HOUSEKEEPING.fullmatch(key_of(name)) is not None


def names_a_device(name: str) -> bool:
    """Tell whether a column of this name may say which device or sensor a row is from."""
    return _DEVICE.fullmatch(key_of(name)) is not None


def names_a_sensor_code(name: str) -> bool:
    """Tell whether a column of this name surely says which sensor a row is from."""
    return _SENSOR_CODE.fullmatch(key_of(name)) is not None


def unit_in(name: str) -> str | None:
    """Return the time unit that a name such as "time (ms)" or "timeMs" states."""
    words = re.findall(r"[^\W_]+", re.sub(r"^(up)?time(stamp)?(?!s$)", "", tidy(name)))
    if multiple := _MULTIPLE.search(tidy(name)):
        words.append(multiple["unit"])
    # A unit may be written as two words, such as "milli seconds".
    if {"milli", "micro"} & set(words):
        words = [word for word in words if word not in _UNITS["s"]]
    return next((unit for unit, names in _UNITS.items() if set(names) & set(words)), None)


def units_per_tick(name: str, step: float | None = None) -> float:
    """Return the 10 of "time (10 ms)", or 1 if that only describes the times' usual ``step``."""
    multiple = _MULTIPLE.search(tidy(name))
    if multiple is None or unit_in(multiple["unit"]) is None:
        return 1.0
    size = float(Fraction(multiple["size"].replace(",", ".")))
    return 1.0 if not size or (step and math.isclose(step, size, rel_tol=0.01)) else size


def identity_key(name: object) -> str | None:
    """Spell a subject or a trial so that "Ann." is "ann", and "07" is 7."""
    return None if name is None else re.sub(r"^0+(?=\d+$)", "", tidy(name).casefold().rstrip("."))


def first_spellings(subjects: Iterable[str], report: Report) -> dict[str, str]:
    """Give each person one spelling. Under two they could lie on both sides of a split."""
    by_person: dict[str | None, str] = {}
    spelling = {text: by_person.setdefault(identity_key(text), text) for text in subjects}
    for text, first in spelling.items():
        if text != first:
            add_note(report, f"took the subjects {first!r} and {text!r} for one person")
    return spelling


def ends_with_name(channel: str, name: str) -> bool:
    """Tell whether a channel has a name, with or without that of a sensor before it."""
    return channel == name or channel.endswith(f" {name}")
