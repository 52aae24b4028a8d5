"""Counting what a property test compares, so that it cannot pass by skipping."""

from collections import Counter
from functools import wraps

from hypothesis import settings

# The counts are stated for this many examples, and lowered in proportion if fewer are tried.
USUAL_EXAMPLES = 40
_counts = Counter()


def compared(label="cases"):
    """Call this where a case has passed the test's guards."""
    _counts[label] += 1


def must_compare(least, labels=("cases",)):
    """Put above `@given`. The test fails unless it calls `compared` at least so often with each label."""
    needed = int(least * min(settings().max_examples / USUAL_EXAMPLES, 1))

    def decorate(test):
        @wraps(test)
        def counting(*args, **keys):
            _counts.clear()
            test(*args, **keys)
            too_few = {label: _counts[label] for label in labels if _counts[label] < needed}
            assert not too_few, f"compared only {too_few}, and needs {needed}"

        return counting

    return decorate
