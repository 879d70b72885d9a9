"""The timestamp prefix of Keyward's ids, which are ULIDs."""

_CROCKFORD = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def time_digits(millis: int) -> str:
    """The first ten digits of a ULID made at that time."""
    return "".join(_CROCKFORD[millis >> shift & 31] for shift in range(45, -1, -5))
