"""Turn XML into what JSON would hold, so that one search for tables serves both."""

from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import Element


def as_json(element: Element) -> dict[str, Any]:
    """Attributes and children become keys. Children that share a tag become a list."""
    by_tag: dict[str, list[Any]] = defaultdict(list)
    for child in element:
        is_text = not len(child) and not child.attrib
        by_tag[child.tag].append((child.text or "").strip() if is_text else as_json(child))
    record: dict[str, Any] = {name: v for name, v in element.attrib.items() if name[0] != "{"}
    if text := (element.text or "").strip():
        record["value"] = text
    return record | {tag: own if len(own) > 1 else own[0] for tag, own in by_tag.items()}
