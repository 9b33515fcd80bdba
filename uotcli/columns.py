"""Pairs the columns of two tables by their names, for files and for data frames alike."""

from collections.abc import Sequence


def comparable(wanted: Sequence[str], found: Sequence[str]) -> tuple[list[str], list[str]]:
    """Both lists of names. Case is ignored, unless they agree as they are."""
    fold = str if set(wanted) == set(found) else str.casefold
    return list(map(fold, wanted)), list(map(fold, found))


def order_by_name(wanted: Sequence[str], found: Sequence[str]) -> list[int] | None:
    """Where each wanted name stands among those found; None unless the names pair off."""
    wanted, found = comparable(wanted, found)
    if wanted == found:
        return list(range(len(found)))
    places = {name: place for place, name in enumerate(found)}
    pair_off = set(wanted) == set(places) and len(places) == len(found) == len(wanted)
    return [places[name] for name in wanted] if pair_off else None


def misplaced(wanted: Sequence[str], found: Sequence[str]) -> list[str]:
    """The wanted names that both lists have, but that pairing by position would part."""
    ours, theirs = comparable(wanted, found)
    shared = set(theirs)
    return [name for name, one, other in zip(wanted, ours, theirs, strict=True) if one != other and one in shared]
