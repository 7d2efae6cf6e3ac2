"""Where OPC UA's 32-bit counters start again, which at 100 Hz they must after 497 days."""

# Part 6 lets a sequence number wrap anywhere among the last 1024, but open62541 refuses a wrap from
# the very last. The hundred that we leave also hold all chunks that are sent between two checks.
WRAP_FROM = 2**32 - 100


def wrapped(last: int) -> int:
    """Given the number that was used last, return the one to count on from."""
    return last if last < WRAP_FROM else 0
