"""The timestamp prefix of Keyward's ids, which are ULIDs."""

_CROCKFORD = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def time_digits(millis: int) -> str:
    """The first ten digits of a ULID made at that time."""
    return "".join(_CROCKFORD[millis >> shift & 31] for shift in range(45, -1, -5))


def first_audit_id(seconds: float) -> str:
    """Sorts before the id of every audit row from that time on."""
    return f"audit_{time_digits(int(seconds * 1000))}"
