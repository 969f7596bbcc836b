"""Plain values to YAML. The text is written as the value is walked, with no second tree of it in memory."""

from collections.abc import Iterator
from io import StringIO
from typing import Any

import yaml

from app.policy.document.syntax import NUMBER


class _Dumper(yaml.SafeDumper):
    def events_of(self, value: Any) -> Iterator[yaml.Event]:
        if isinstance(value, dict):
            yield yaml.MappingStartEvent(None, None, True, flow_style=all(map(_is_bare, (*value, *value.values()))))
            for key, inner in value.items():
                yield self._scalar(key)
                yield from self.events_of(inner)
            yield yaml.MappingEndEvent()
        elif isinstance(value, list | tuple):
            yield yaml.SequenceStartEvent(None, None, True, flow_style=all(map(_is_bare, value)))
            for inner in value:
                yield from self.events_of(inner)
            yield yaml.SequenceEndEvent()
        else:
            yield self._scalar(value)

    def _scalar(self, value: Any) -> yaml.ScalarEvent:
        dumper: Any = self  # These methods have no annotations.
        node = dumper.represent_data(value)
        unquoted_is_same = node.tag == dumper.resolve(yaml.ScalarNode, node.value, (True, False))
        style = None if _is_bare(value) else '"'
        return yaml.ScalarEvent(None, node.tag, (unquoted_is_same, isinstance(value, str)), node.value, style=style)


def _is_bare(value: Any) -> bool:
    """A scalar, but not text that `syntax.read` would take for a number, or in which it would fold a line break."""
    if isinstance(value, str):
        return value.isprintable() and not NUMBER.match(value)
    return not isinstance(value, dict | list | tuple)


def write_yaml(value: Any) -> str:
    """YAML that `syntax.read` turns back into the same document."""
    text = StringIO()
    dumper: Any = _Dumper(text, allow_unicode=True, width=120)
    for events in (
        [yaml.StreamStartEvent(), yaml.DocumentStartEvent()],
        dumper.events_of(value),
        [yaml.DocumentEndEvent(), yaml.StreamEndEvent()],
    ):
        for event in events:
            dumper.emit(event)
    return text.getvalue()
