"""Units of measurement, as sensors' files spell them. Pint does the arithmetic."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pint import UnitRegistry

# Pint's names for each spelling. Files mind no letter case, so "g" has three meanings, and the
# unit that it is compared with picks one.
_MEANINGS = {
    r"g": ("standard_gravity", "si_gauss", "gram"),
    r"m ?/ ?s(ec)?(\^?2|\*\*2|/s|s)|m[ .*·]?s\^?-2|m_?s2|mps2": ("meter / second ** 2",),
    r"m ?/ ?s(ec)?": ("meter / second",),
    r"m ?/ ?h": ("meter / hour",),
    r"(deg(ree)?s?|°) ?/ ?s(ec(ond)?)?|dps|deg_?s": ("degree / second",),
    r"rad(ian)?s? ?/ ?s(ec(ond)?)?|rad_s": ("radian / second",),
    r"rpm": ("revolution / minute",),
    r"deg(rees?)?|°": ("degree",),
    r"rad(ians?)?": ("radian",),
    r"v(olts?)?": ("volt",),
    r"t(esla)?": ("tesla",),
    r"gauss|gs": ("si_gauss",),
    r"pa": ("pascal",),
    r"bar": ("bar",),
    r"mmhg": ("mmHg",),
    r"cm ?h2o": ("cmH2O",),
    r"psi": ("psi",),
    r"newtons?": ("newton",),
    r"ohms?|ω": ("ohm",),
    r"siemens": ("siemens",),
    r"(°|deg(rees?)?[ _]?)c|celsius": ("degC",),
    r"(°|deg(rees?)?[ _]?)f|fahrenheit": ("degF",),
    r"cal": ("calorie",),
    r"j(oules?)?": ("joule",),
    r"w(atts?)?": ("watt",),
    r"m(et(er|re)s?)?": ("meter",),
    r"mph": ("mile / hour",),
}
_PREFIXES = {
    "": "", "k": "kilo", "h": "hecto", "c": "centi", "m": "milli", "milli": "milli", "u": "micro",
    "μ": "micro", "micro": "micro", "n": "nano",
}  # fmt: skip
_IN_BRACKETS = re.compile(r"(?P<stem>.*?)[ _]*[(\[](?P<unit>[^(\[]*)[)\]]")
# Without brackets, a last word is a unit only after an axis, as in "acc_x_mg".
_AFTER_AXIS = re.compile(
    r"(?P<stem>.*[xyz])[ _](?P<unit>m?g|m?dps|(m|deg|rad)[_/]?s\^?2?|ut)", re.I
)


class Conversion(NamedTuple):
    """A value in the new unit is ``factor`` times that in the old one, plus ``offset``."""

    factor: float = 1.0
    offset: float = 0.0


def conversion(source: str | None, target: str | None) -> Conversion:
    """Return how to turn values in one unit into another. An unknown unit changes nothing.

    Raises a ``ValueError`` if the two measure different quantities.
    """
    sources, targets = _meanings(source or ""), _meanings(target or "")
    if not sources or not targets or sources == targets:
        return Conversion()
    registry = _registry()
    for old, new in itertools.product(sources, targets):
        if registry.Unit(old).is_compatible_with(new):
            zero, one = (registry.Quantity(value, old).m_as(new) for value in (0.0, 1.0))
            return Conversion(one - zero, zero)
    raise ValueError(f"{source} cannot be converted to {target}")


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit that can be converted."""
    return bool(_meanings(text))


@functools.lru_cache(4096)
def split_unit(name: str) -> tuple[str, str | None]:
    """Take the unit off a name such as "ax (m/s²)" or "acc_x_mg", if it has one."""
    for pattern in (_IN_BRACKETS, _AFTER_AXIS):
        match = pattern.fullmatch(name.strip())
        if match and match["stem"] and is_unit(match["unit"]):
            return match["stem"], match["unit"].strip()
    return name, None


def channel_key(name: str) -> str:
    """Spell a channel's name so that neither its letter case nor its unit matters."""
    return split_unit(name)[0].lower()


def find_channels(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """Find each wanted channel among ``names``: as it is spelt, in any case, or in another unit."""
    places = {name.lower(): k for k, name in enumerate(names)}
    places |= {name: k for k, name in enumerate(names)}
    found = [places.get(name, places.get(name.lower())) for name in wanted]
    for position, name in enumerate(wanted):
        if found[position] is None:
            alike = [k for k, own in enumerate(names) if k not in found and _are_alike(own, name)]
            found[position] = alike[0] if len(alike) == 1 else None
    return found


def _are_alike(name: str, other: str) -> bool:
    """Tell whether two names differ only in a unit of the same quantity, or in having one."""
    if channel_key(name) != channel_key(other):
        return False
    own, others = (_meanings(split_unit(text)[1] or "") for text in (name, other))
    if not own or not others:
        return True
    return bool(_registry().Unit(own[0]).is_compatible_with(others[0]))


def units_of(
    names: Iterable[str], stated: Mapping[str, str] | None, rescaled: Iterable[str] = ()
) -> tuple[str | None, ...]:
    """Return each channel's unit: the stated one, or else that in its name.

    The name of a channel that was ``rescaled`` no longer tells its unit.
    """
    stale = set(map(channel_key, rescaled))
    units = []
    for name in names:
        in_name = None if channel_key(name) in stale else split_unit(name)[1]
        units.append((stated or {}).get(name) or in_name)
    return tuple(units)


@functools.lru_cache(256)
def _meanings(text: str) -> tuple[str, ...]:
    """Return Pint's names for all that a text may mean."""
    written = unicodedata.normalize("NFKC", text).strip()
    # Only their capital tells these from seconds, and from a mere letter.
    spelling = re.sub("^([kmuμn])S$", r"\1siemens", re.sub("^(k?)N$", r"\1newton", written)).lower()
    for prefix, word in _PREFIXES.items():
        for pattern, names in _MEANINGS.items():
            if spelling.startswith(prefix) and re.fullmatch(pattern, spelling[len(prefix) :]):
                takes_a_prefix = not names[0].startswith(("degC", "degF", "mmHg", "cmH2O", "mile"))
                if takes_a_prefix or not prefix:
                    return tuple(word + name for name in names)
    return ()


@functools.cache
def _registry() -> "UnitRegistry":
    import pint  # here, since it takes a good part of a second, and most data needs no conversion

    registry: UnitRegistry = pint.UnitRegistry()
    registry.define("si_gauss = 1e-4 tesla")  # Pint's own gauss does not convert to tesla
    return registry
