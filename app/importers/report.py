"""What an import left out or changed, for the person who runs it."""

from collections import Counter
from collections.abc import Iterator

_EXAMPLES = 10
_EXAMPLE_CHARACTERS = 200


class Report:
    """Counts each kind of note, and keeps its first few distinct examples."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, dict[str, int | None]] = {}
        self._cut: set[str] = set()

    def note(self, kind: str, example: str, line: int | None = None) -> None:
        self.counts[kind] += 1
        examples = self.examples.setdefault(kind, {})
        example = example[:_EXAMPLE_CHARACTERS]
        if len(examples) < _EXAMPLES or example in examples:
            examples.setdefault(example, line)
        else:
            self._cut.add(kind)

    def lines(self) -> Iterator[str]:
        for kind, count in self.counts.items():
            yield f"{kind} ({count:,}):"
            for example, line in self.examples[kind].items():
                yield f"  {example}" + (f" (line {line})" if line else "")
            if kind in self._cut:
                yield "  and others"
