"""ELAN's own files. Its tab-delimited export is a table."""

import re
from collections import defaultdict
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from .._cells import as_text
from .._options import ReadingOptions
from ..formats import FORMATS, MAX_JSON_BYTES, File
from ._spans import Spans, Timing, labels_among_tiers, names_remarks, rank_as_labels

Element = ElementTree.Element


class _TierEntry(NamedTuple):
    start: float  # in milliseconds
    end: float
    label: str | None
    tier: str


def read_eaf(file: File, options: ReadingOptions) -> Spans:
    """Read the annotations of the tiers that hold labels, be they timed or dependent."""
    try:
        root = ElementTree.fromstring(file.content(MAX_JSON_BYTES))
        tiers = {tier.get("TIER_ID", ""): tier for tier in root.iter("TIER")}
        lineages = _lineages(tiers)
        by_tier = _annotations(root, {name: tiers[name] for name in lineages})
    except (ElementTree.ParseError, KeyError) as error:
        raise ValueError(f"It is not a whole ELAN file: {error}.") from error
    has_default = options.span_label is not None
    found = _less_segments_and_attributes(by_tier, lineages, has_default)
    times = np.array([(item.start, item.end) for item in found]).reshape(-1, 2)
    origins = _origins(root)
    starts, ends = np.vstack([times + origin for origin in origins.values()]).T / 1000
    owners: dict[str, list[str | None]] = {}
    if None not in origins:
        owners["file"] = [path for path in origins for _ in found]
    found *= len(origins)
    people = {}
    for name, lineage in lineages.items():
        named = (as_text(tiers[own].get("PARTICIPANT", "")) for own in [name, *lineage])
        people[name] = next(filter(None, named), None)
    # A lone participant's name need not be the one that the log has.
    if len({people[item.tier] for item in found} - {None}) > 1:
        owners["subject"] = [people[item.tier] for item in found]
    spans = Spans([Timing(starts, ends, "s")], [item.label for item in found], owners)
    return labels_among_tiers(spans, [item.tier for item in found], options)


def _lineages(tiers: dict[str, Element]) -> dict[str, list[str]]:
    """Return each tier's parent, that one's parent and so on. Parents come first."""
    parents = {name: tier.get("PARENT_REF") for name, tier in tiers.items()}
    graph = {name: [] if parent is None else [parent] for name, parent in parents.items()}
    lineages: dict[str, list[str]] = {}
    for name in TopologicalSorter(graph).static_order():
        parent = parents[name]
        lineages[name] = [] if parent is None else [parent, *lineages[parent]]
    return lineages


def _annotations(root: Element, tiers: dict[str, Element]) -> dict[str, list[_TierEntry]]:
    """Give each annotation its times, which one that refers to another takes from that."""
    slots = {
        slot.attrib["TIME_SLOT_ID"]: float(slot.attrib["TIME_VALUE"])
        for slot in root.iter("TIME_SLOT")
        if "TIME_VALUE" in slot.attrib
    }
    by_id: dict[str | None, _TierEntry] = {}
    by_tier: dict[str, list[_TierEntry]] = {name: [] for name in tiers}
    for name, tier in tiers.items():
        aligned = {
            item: (item.attrib["TIME_SLOT_REF1"], item.attrib["TIME_SLOT_REF2"])
            for item in tier.iter("ALIGNABLE_ANNOTATION")
        }
        _time_unaligned(dict(aligned.values()), slots)
        if not all(slot in slots for pair in aligned.values() for slot in pair):
            raise ValueError(f"An annotation on the tier {name!r} has no time. Align it in ELAN.")
        times = {item: (slots[first], slots[last]) for item, (first, last) in aligned.items()}
        children = defaultdict(list)
        for item in tier.iter("REF_ANNOTATION"):
            children[item.attrib["ANNOTATION_REF"]].append(item)
        for parent, own in children.items():
            # ELAN shows the parts of a symbolic subdivision as equal shares of their parent.
            edges = np.linspace(by_id[parent].start, by_id[parent].end, len(own) + 1)
            times.update(zip(_in_order(own), pairwise(edges), strict=True))
        for item, (start, end) in times.items():
            label = as_text(item.findtext("ANNOTATION_VALUE", ""))
            by_id[item.get("ANNOTATION_ID")] = annotation = _TierEntry(start, end, label, name)
            by_tier[name].append(annotation)
    return by_tier


def _time_unaligned(following: dict[str, str], slots: dict[str, float]) -> None:
    """Spread the slots without a time evenly between their timed neighbours, in place."""
    timed = [slot for slot in following if slot in slots]
    for first in timed:
        chain = [first, following.pop(first)]
        while chain[-1] not in slots and chain[-1] in following:
            chain.append(following.pop(chain[-1]))
        if chain[-1] in slots:
            times = np.linspace(slots[first], slots[chain[-1]], len(chain))
            slots.update(zip(chain, times, strict=True))


def _in_order(siblings: list[Element]) -> list[Element]:
    """Sort the parts of one annotation, each of which names the one before it."""
    by_id = {item.get("ANNOTATION_ID"): item for item in siblings}
    before = {key: {item.get("PREVIOUS_ANNOTATION")} & by_id.keys() for key, item in by_id.items()}
    return [by_id[key] for key in TopologicalSorter(before).static_order()]


def _less_segments_and_attributes(
    by_tier: dict[str, list[_TierEntry]], lineages: dict[str, list[str]], has_default: bool
) -> list[_TierEntry]:
    """Leave out the tiers that only cut time into segments, or only describe their parent."""
    if has_default:  # then remarks are not meant as classes
        by_tier = {name: own for name, own in by_tier.items() if not names_remarks(name)}
    filled = {name for name, own in by_tier.items() if any(item.label for item in own)}
    kept = dict(by_tier)
    for name, own in by_tier.items():
        for parent in lineages[name]:
            if parent not in kept or name not in kept:
                continue
            rank, parent_rank = rank_as_labels(name), rank_as_labels(parent)
            is_named_as_labels = rank < parent_rank and rank <= rank_as_labels("behaviour")
            extents = {(item.start, item.end) for item in own}
            undivided = [item for item in kept[parent] if (item.start, item.end) not in extents]
            is_attribute = extents <= {(item.start, item.end) for item in kept[parent]}
            if name not in filled:
                if parent in filled:
                    del kept[name]
            elif parent not in filled or _are_numbered(by_tier[parent]) or is_named_as_labels:
                del kept[parent]
            elif is_attribute:
                del kept[name]
            elif rank == parent_rank:  # The parts then label their share of the parent's time.
                kept[parent] = undivided + [item._replace(tier=parent) for item in kept.pop(name)]
    return [item for own in kept.values() for item in own]


def _are_numbered(annotations: list[_TierEntry]) -> bool:
    """Tell values such as "trial 1", "trial 2" and so on, which are no classes."""
    labels = [item.label or "" for item in sorted(annotations, key=lambda item: item.start)]
    stem = re.sub(r"\d+$", "", labels[0])
    return all(
        re.fullmatch(rf"{re.escape(stem)}0*{number}", label)
        for number, label in enumerate(labels, 1)
    )


def _origins(root: Element) -> dict[str | None, float]:
    """Return the time in each linked log at which the annotations' clock starts.

    Where one time holds for all logs, its key is None.
    """
    origins = {
        link.get("LINK_URL"): float(link.get("TIME_ORIGIN", 0))
        for link in root.iter("LINKED_FILE_DESCRIPTOR")
        if link.get("LINK_URL", "").lower().endswith(tuple(FORMATS))
    }
    if not origins:
        video = root.find("*/MEDIA_DESCRIPTOR")
        return {None: 0 if video is None else float(video.get("TIME_ORIGIN", 0))}
    if len(set(origins.values())) == 1:
        return {None: next(iter(origins.values()))}
    return origins
