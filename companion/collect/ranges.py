"""Sets of byte positions, as ordered half-open ranges that do not touch."""

Ranges = tuple[tuple[int, int], ...]


def total(ranges: Ranges) -> int:
    return sum(end - start for start, end in ranges)


def add(ranges: Ranges, start: int, end: int) -> Ranges:
    if start >= end:
        return ranges
    before = tuple(span for span in ranges if span[1] < start)
    after = tuple(span for span in ranges if span[0] > end)
    if touching := ranges[len(before) : len(ranges) - len(after)]:
        start = min(start, touching[0][0])
        end = max(end, touching[-1][1])
    return (*before, (start, end), *after)


def gaps(ranges: Ranges, start: int, end: int) -> Ranges:
    """The parts of `start` to `end` that the ranges leave out."""
    found = []
    for low, high in ranges:
        if low >= end:
            break
        if low > start:
            found.append((start, low))
        start = max(start, high)
    if start < end:
        found.append((start, end))
    return tuple(found)
