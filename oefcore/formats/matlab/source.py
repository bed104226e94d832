"""Splits MATLAB source into statements and tokens. Nothing is executed."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_CODE = re.compile(rf"(?:{_STRING}|\.(?!\.\.)|[^%#.])*+")
_STRINGS = re.compile(_STRING)
_TOKEN = re.compile(
    rf"(?P<space>[^\S\n]*+)(?:(?P<text>{_STRING})|(?P<number>(?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?)"
    r"|(?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)|(?P<sign>\.[*/^']|\S|\n))",
    re.ASCII,
)


class Statement(NamedTuple):
    line: int
    code: str
    comment: str  # the comment line just above, which names a matgas table's columns


class Token(NamedTuple):
    kind: str
    text: str
    spaced: bool


def statements(source: str) -> Iterator[Statement]:
    """Logical lines: a bracketed table or a line continued with ... is one."""
    pending: list[str] = []
    depth = start = hidden = 0
    comment = ""
    for number, line in enumerate(source.split("\n"), 1):
        bare = line.strip()
        if bare == "%{" or hidden:
            hidden += (bare == "%{") - (bare == "%}")
            continue
        code, continued = _without_comment(bare)
        if not pending:
            if not code:
                comment = comment if comment.startswith("%column_names%") else bare or comment
                continue
            start = number
        unquoted = _STRINGS.sub("", code) if "'" in code or '"' in code else code
        depth += unquoted.count("[") + unquoted.count("{") - unquoted.count("]") - unquoted.count("}")
        pending.append(code + (" " if continued else "\n"))
        if depth <= 0 and not continued:
            yield Statement(start, "".join(pending).strip(), comment)
            pending, depth, comment = [], 0, ""
    if pending:
        yield Statement(start, "".join(pending).strip(), comment)


def _without_comment(line: str) -> tuple[str, bool]:
    if "%" not in line and "#" not in line and "..." not in line:
        return line, False
    match = _CODE.match(line)
    assert match
    return match[0], line.startswith("...", match.end())


def tokens(code: str) -> list[Token]:
    found = [
        Token(match.lastgroup or "", match[match.lastgroup or 0], bool(match["space"]))
        for match in _TOKEN.finditer(code)
    ]
    return [*found, Token("end", "", False), Token("end", "", False)]
