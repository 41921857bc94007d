"""Whether stored state belongs to the case at hand, though an earlier release knew fewer keys."""

from ..runtime.tables import Table

DEFAULTS = "(defaults)"  # the entry of an identity that lists the keys which hold their defaults
BARE_TABLE = "a table of defaults"  # the value that shows a table to be present, when none of its keys does


def differing_keys(stored: Table, current: Table) -> list[str]:
    """The keys in which two identities differ. A key that `stored` lacks is equal if it now holds its default."""
    defaults = set(current.get(DEFAULTS, ()))

    def same(key: str) -> bool:
        if key in stored and key in current:
            return bool(stored[key] == current[key])
        holder, other = (stored, current) if key in stored else (current, stored)
        if holder[key] == BARE_TABLE:
            return any(name.startswith(f"{key}.") for name in other)
        return holder[key] is None or key in defaults

    return [key for key in dict.fromkeys([*current, *stored]) if key != DEFAULTS and not same(key)]
