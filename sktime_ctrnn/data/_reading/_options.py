"""The layout that a read follows, and the one that it reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..._checks import option
from ..._layout import GIVEN, OPTIONS, Layout, options_of, reason_for
from ._names import tidy
from .formats import Choice

IDENTITIES = "subject", "trial", "label"


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Layout):
    """What the user has said."""

    # False takes the times as they stand, for a data set whose protocols count on that.
    mend_clock: bool = True
    recalled: tuple[str, ...] = ()  # the options that are a model's, whose keys may match nothing

    def __post_init__(self) -> None:
        super().__post_init__()
        if both := set(self.targets) & set(map(tidy, self.channels or ())):
            raise ValueError(f"{both.pop()!r} is a target, so it cannot be among the channels too.")
        if len(set(self.targets)) < len(self.targets):
            raise ValueError(f"{option('target')} names a column twice: {list(self.targets)}.")
        if self.annotations is None and self.span_label is not None:
            raise ValueError(
                f"{option('span_label')} and {option('between_label')} need "
                f"{option('annotations')}."
            )

    @property
    def targets(self) -> tuple[str, ...]:
        """The targets' tidied names."""
        return tuple(map(tidy, self.target or ()))

    def takes_from_path(self, what: str) -> bool:
        """Tell whether ":file" or ":folder" gives the subject, the trial or the label."""
        return what in (self.subject, self.trial, self.label)


def found_layout(
    options: ReadingOptions, choices: Sequence[Mapping[str, Choice]], columns: tuple[str, ...]
) -> Layout:
    """Add to what was given the choices on which all tables agree."""
    values = options_of(options)
    reasons = dict.fromkeys(values, GIVEN)
    for name in OPTIONS:
        found = [own.get(name, Choice(None, "")) for own in choices]
        if name not in values and any(choice.reason for choice in found):
            is_agreed = all(choice.value == found[0].value for choice in found)
            value, reasons[name] = found[0] if is_agreed else (None, "it differs between files")
            if value is not None:
                values[name], reasons[name] = value, reason_for(name, value, reasons[name])
    return Layout(**values, reasons=reasons, columns=columns)
