"""ROS parameter files, however an editor saved them, as flat tables of dotted keys."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from cwls_attitude.gnss.errors import InputError

MAX_FILE_BYTES = 1 << 20
_MAX_KEYS = 20_000
_MAX_DEPTH = 16
_MAX_ALIASED = 100_000  # Keys and values. Aliases within aliases multiply without end.
_SECTION_KEY = "ros__parameters"
_BYTE_ORDER_MARKS = (  # That of UTF-32 begins with that of UTF-16, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class BoundedLoader(yaml.SafeLoader):
    """Raises InputError for a document whose aliases stand for too much, before it is built."""

    def __init__(self, stream: str | bytes) -> None:
        super().__init__(stream)
        self._written = self._aliased = 0
        self._sizes: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        """Count the nodes that each one stands for. An alias within itself counts as one."""
        is_alias, before = self.check_event(yaml.AliasEvent), self._written + self._aliased
        node = super().compose_node(parent, index)
        if is_alias:
            self._aliased += self._sizes.get(node, 1)
        else:
            self._written += 1
            self._sizes[node] = self._written + self._aliased - before
        if self._aliased > _MAX_ALIASED:
            raise InputError(
                f"line {self.line + 1}: its aliases stand for more than {_MAX_ALIASED} entries, "
                "which is the limit; write the settings out"
            )
        return node


class _Loader(BoundedLoader):
    """Reads `1e-3` and `-.5` as numbers, as ROS does, and refuses a key that stands twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise InputError(f"line {key.start_mark.line + 1}: {key.value} is given twice")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?((\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)$"),
    list("-+.0123456789"),
)
# launch_ros writes lists with this tag.
_Loader.add_constructor(
    "tag:yaml.org,2002:python/tuple", _Loader.yaml_constructors["tag:yaml.org,2002:seq"]
)


class _Dumper(yaml.SafeDumper):
    """Also quotes the text that only ROS would take for a number or a truth value."""


_Dumper.add_implicit_resolver("!ros", re.compile(r"(?i)^([yn]|nan|inf(inity)?|[-+.\d].*)$"), None)


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """Return each node's parameters, by the node's full name or pattern, such as `/**`.

    Raises InputError, naming the file and, where there is one, the line.
    """
    try:
        sections: dict[str, dict[str, Any]] = {}
        for count, (keys, value) in enumerate(_leaves(_parse(_read_text(path)), ())):
            if count > _MAX_KEYS:
                raise InputError(f"more than {_MAX_KEYS} keys")
            if _SECTION_KEY not in keys[1:]:
                raise InputError(
                    f"{'.'.join(keys) or 'the content'} stands outside a node's parameters; "
                    f"expected the line '/**:' and, indented under it, '{_SECTION_KEY}:'"
                )
            split = keys.index(_SECTION_KEY, 1)
            section = sections.setdefault("/" + "/".join(k.strip("/") for k in keys[:split]), {})
            if keys[split + 1 :]:
                section[".".join(keys[split + 1 :])] = value
        return sections
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def rig_parameters(
    sections: dict[str, dict[str, Any]], node_name: str, namespace: str
) -> tuple[dict[str, Any], set[str]]:
    """Merge the sections for all nodes with those of the one node that the file has a rig for.

    Also return the keys of the latter.
    """
    common = [node for node in sections if node in ("/**", f"{namespace}/*", f"{namespace}/**")]
    named = [node for node in sections if node not in common]
    exact = [node for node in named if node in (f"/**/{node_name}", f"{namespace}/{node_name}")]
    others = [node for node in named if "antennas" in sections[node]]
    others = others or [node for node in named if node.endswith(f"/{node_name}")]
    if not exact and len(others) > 1:
        raise InputError(f"holds settings for several nodes ({', '.join(others)}); keep one")
    chosen = common + (exact or others) or named
    values = {key: value for node in chosen for key, value in sections[node].items()}
    own = [node for node in exact or others if not node.endswith("*")]
    return values, {key for node in own for key in sections[node]}


def format_sections(sections: dict[str, dict[str, Any]]) -> str:
    """Return the text of a parameter file that ROS's own, stricter parser accepts."""
    document = {
        node: {_SECTION_KEY: {key: _of_one_type(value) for key, value in parameters.items()}}
        for node, parameters in sections.items()
        if parameters
    }
    return yaml.dump(document, Dumper=_Dumper, default_flow_style=None, sort_keys=False)


def _of_one_type(value: Any) -> Any:
    if not isinstance(value, (list, tuple)):
        return value
    mixed = {type(item) for item in value} == {int, float}
    return [float(item) if mixed else item for item in value]


def _read_text(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"too large for a settings file, which may have {MAX_FILE_BYTES} bytes")
    text = _decode(content).lstrip("\ufeff").rstrip("\x1a\0").replace("\xa0", " ")
    return "\n".join(line.rstrip() for line in re.split(r"\r*\n|\r", text))


def _decode(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace")
    # A legacy code page can only matter in a file name, where this keeps the bytes visible.
    return content.decode("utf-8", "backslashreplace")


def _parse(text: str) -> Any:
    try:
        document = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise InputError(f"{line}not valid YAML: {error.problem}{hint}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"not a YAML settings file: {str(error).splitlines()[0]}") from None
    if document is None:
        raise InputError("the file holds no settings")
    return document


def _leaves(value: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if len(keys) > _MAX_DEPTH:
        raise InputError(f"{keys[-1]} is nested more than {_MAX_DEPTH} deep")
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, (*keys, str(key)))
    elif isinstance(value, list) and any(isinstance(item, (list, dict)) for item in value):
        raise InputError(f"{keys[-1] if keys else 'the file'}: a list may hold only plain values")
    else:
        yield keys, value
