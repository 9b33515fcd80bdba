"""Which column of one file stands for which of another."""

from collections import Counter
from collections.abc import Sequence

from uotcli.columns import comparable, order_by_name
from uotcli.files.clouds.sheet import Sheet, listing
from uotcli.files.text import composed, quote


def aligned(sheets: Sequence[Sheet], chosen: Sequence[Sequence[int]], *, chosen_by_user: bool) -> list[Sequence[int]]:
    """Each file's columns in the order of the first's, which stay as they are, so that a mapped cloud stays a view.

    A file follows the first one with its own names, since one without them cannot tell two such files' orders apart.
    """
    done, models = [chosen[0]], [0]
    for sheet, theirs in zip(sheets[1:], chosen[1:], strict=True):
        model = max(models, key=lambda place: _kinship(sheets[place], done[place], sheet, theirs))
        if not _kinship(sheets[model], done[model], sheet, theirs)[0]:
            models.append(len(done))
        done.append(_in_order(sheets[model], done[model], sheet, theirs, chosen_by_user))
    return done


def _kinship(source: Sheet, ours: Sequence[int], target: Sheet, theirs: Sequence[int]) -> tuple[bool, int]:
    """Whether the two files' names pair off, and how many they share."""
    if not source.names or not target.names:
        return not (source.names or target.names), 0
    wanted, found = comparable(_identities(source, ours, target, theirs), _identities(target, theirs, source, ours))
    return order_by_name(wanted, found) is not None, len(set(wanted) & set(found))


def _in_order(
    source: Sheet, ours: Sequence[int], target: Sheet, theirs: Sequence[int], chosen_by_user: bool
) -> Sequence[int]:
    """The target's columns in the order of the source's."""
    contrast = f"has {_describe(target, theirs)} but {source.path} has {_describe(source, ours)}"
    if len(ours) != len(theirs):
        transposed = source.values.shape[0] == target.values.shape[0] < min(len(ours), len(theirs))
        fix = "each point must be a row, so transpose them" if transposed else "choose some with --columns"
        raise target.error(f"{contrast}; the dimensions must be equal: {fix}")
    if not source.names or not target.names:
        return theirs
    wanted, found = _identities(source, ours, target, theirs), _identities(target, theirs, source, ours)
    if (order := order_by_name(wanted, found)) is not None:
        paired = theirs if order == sorted(order) else [theirs[place] for place in order]
        if not _note_conflicts(source, ours, target, paired) and paired is not theirs:
            target.notes.add(f"matched its columns by name to the order of {source.path}")
        return paired
    wanted, found = comparable(wanted, found)
    shared = set(wanted) & set(found)
    in_place = all(one == other for one, other in zip(wanted, found, strict=True) if {one, other} & shared)
    if shared and not chosen_by_user and not (in_place and (source.names_guessed or target.names_guessed)):
        raise target.error(f"{contrast}; choose the shared ones with --columns, or give numbers to pair by position")
    target.notes.add(f"{contrast}; paired them by position")
    return theirs


def _identities(sheet: Sheet, chosen: Sequence[int], other: Sheet, others: Sequence[int]) -> list[str]:
    """What each column is paired by: its alias if the other file knows that, and else its name."""
    names = list(map(composed, sheet.names_of(chosen) or ()))
    known = {composed(name).casefold() for name in (*_aliases(other, others), *(other.names_of(others) or ())) if name}
    return [
        alias if alias.casefold() in known else name for alias, name in zip(_aliases(sheet, chosen), names, strict=True)
    ]


def _aliases(sheet: Sheet, chosen: Sequence[int]) -> list[str]:
    """A marker that a pulse's area and height share is told apart by the channel's ending, as CD4-A and CD4-H."""
    if not (sheet.aliases and sheet.names):
        return [""] * len(chosen)
    aliases = [composed(sheet.aliases.names[column]) for column in chosen]
    counts = Counter(aliases)
    return [
        f"{alias}-{sheet.names[column].rpartition('-')[2]}" if alias and counts[alias] > 1 else alias
        for alias, column in zip(aliases, chosen, strict=True)
    ]


def _note_conflicts(source: Sheet, ours: Sequence[int], target: Sheet, theirs: Sequence[int]) -> bool:
    """Say where paired columns agree in only one of their two names, and return whether any does."""
    if not (source.aliases and source.names and target.aliases and target.names):
        return False
    by_alias, by_name = [], []
    for one, other in zip(ours, theirs, strict=True):
        names = source.names[one], target.names[other]
        aliases = source.aliases.names[one], target.aliases.names[other]
        if _same(*aliases) and aliases[0] and not _same(*names):
            by_alias.append(f"{quote(aliases[0])} is {quote(names[0])} there and {quote(names[1])} here")
        elif not _same(*aliases) and all(aliases) and not any(map(_same, names, aliases)):
            by_name.append(f"{quote(names[0])} is {quote(aliases[0])} there and {quote(aliases[1])} here")
    kinds = target.aliases.kind, target.aliases.plain_kind
    for conflicts, (used, other_kind) in ((by_alias, kinds), (by_name, kinds[::-1])):
        if conflicts:
            target.notes.add(
                f"paired with {source.path} by {used} where the {other_kind}s differ: {listing(conflicts)}"
            )
    return bool(by_alias)


def _same(one: str, other: str) -> bool:
    return composed(one).casefold() == composed(other).casefold()


def _describe(sheet: Sheet, chosen: Sequence[int]) -> str:
    names = f" ({listing(map(sheet.label, chosen))})" if sheet.names else ""
    return f"{len(chosen)} column{'s' * (len(chosen) > 1)}{names}"
