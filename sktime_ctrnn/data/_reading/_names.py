"""The usual names of a sensor table's columns."""

import re
import unicodedata
from typing import Any

_TIME = re.compile(
    r"((unix|epoch|utc|elapsed|sensor|system)_?)?"
    r"(time|time_?stamp|date_?time|t|ts|epoch|elapsed|seconds|secs?|millis|milliseconds|ms|nanos)"
    r"(_(elapsed|utc|unix|epoch))?(_?(s|secs?|seconds|ms|millis|us|μs|micros|ns|nanos))?"
)
_UNITS = {
    "s": ("s", "sec", "secs", "seconds"),
    "ms": ("ms", "msec", "millis", "milliseconds"),
    "us": ("us", "μs", "usec", "micros", "microseconds"),
    "ns": ("ns", "nsec", "nanos", "nanoseconds"),
}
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


def tidy(name: Any) -> str:
    """Make a header's spelling irrelevant: its case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).lower().split())


def role_of(name: str) -> str | None:
    """Tell what a column of this name usually holds; None stands for a channel."""
    bare = re.sub(r"[(\[][^(\[]*[)\]]$", "", tidy(name))
    key = "_".join(re.findall(r"[^\W_]+", bare))
    return next((role for role, pattern in _ROLES.items() if pattern.fullmatch(key)), None)


def unit_in(name: str) -> str | None:
    """Return the time unit that a name such as "time (ms)" or "timeMs" states."""
    words = re.findall(r"[^\W_]+", re.sub(r"^time(stamp)?(?!s$)", "", tidy(name)))
    return next((unit for unit, names in _UNITS.items() if set(names) & set(words)), None)
