"""Size limits, which are checked before anything is allocated."""

MAX_TERMS = 1024
MAX_MODES = 64
MAX_NUMBERS = 2**30
# With so few samples, or working numbers, a call takes milliseconds even in code that is not optimised.
BRIEF_SAMPLES, BRIEF_NUMBERS = 2**12, 2**17


def size_class(size: int, least: int, factor: int = 4) -> int:
    """The first of least, least x factor, ... that holds `size`."""
    while least < size:
        least *= factor
    return least


def check_limit(amount: int, limit: int, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, a problem that is too large to finish."""
    if amount > limit:
        raise ValueError(f"Too large: {amount:,} {what}; the limit is {limit:,} (docs/limits.md). {remedy}")


def check_memory(footprint: int, remedy: str) -> int:
    check_limit(footprint, MAX_NUMBERS, "numbers of working memory for one signal", remedy)
    return footprint
