"""A folder that work is saved to as it goes, and that only the same work may resume."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from oefcore.case.case import Case
from oefcore.errors import CaseError, Fault
from oefcore.formats.own.writer import case_files, check_writable, staged_file
from oefcore.formats.text import read_text
from oefcore.options import Options

# Folders of the first release name these options, whatever their values, and no others.
_ALWAYS_NAMED = ("network", "pricing", "method", "solver", "gap", "time_limit", "resolution")
TIME_LIMITS = ("time_limit", "total_time_limit")


def digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


class StudyFolder:
    """`<name>.json` says which case and options the folder is for. Only the time limits may change."""

    def __init__(self, folder: Path, name: str, case: Case, options: Options, contents: list[str]) -> None:
        self.folder = folder
        chosen = {
            key: value if isinstance(value, str) else repr(float(value))
            for key, value in asdict(options).items()
            if key in _ALWAYS_NAMED or (key != "threads" and value != getattr(Options, key))
        }
        identity = {"format": 1, "case": digest(case_files(case)), "options": chosen}
        self.earlier: dict[str, str] = chosen  # the options that the folder was begun with
        if not (folder / f"{name}.json").is_file():
            check_writable(folder, contents, replacing=False)
            self.write(f"{name}.json", json.dumps(identity, indent=2) + "\n")
            return
        try:
            found = json.loads(read_text(folder / f"{name}.json").content)
            same, self.earlier = _without_limits(found) == _without_limits(identity), found["options"]
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            same = False
        if not same:
            raise CaseError(
                Fault(
                    str(folder),
                    f"holds {'a ' * (name == 'sweep')}{name} of another case "
                    "or with other options; choose another folder",
                )
            )

    def write(self, name: str, text: str) -> None:
        with staged_file(self.folder / name) as draft:
            draft.write_text(text, encoding="utf-8", newline="")


def _without_limits(identity: dict[str, Any]) -> dict[str, Any]:
    return {**identity, "options": {key: value for key, value in identity["options"].items() if key not in TIME_LIMITS}}
