"""What a step is told, and what it has found so far. `python -m gpu_check.job FILE` runs the step in FILE."""

from __future__ import annotations

import dataclasses
import importlib
import json
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass
class Job:
    """Each finding is saved at once, so that a step that is stopped keeps those that it has."""

    step: str
    file: str
    kit: str
    site: str
    """The folder that holds the kit's packages, and proxflock."""
    emulated: bool
    short: bool
    architecture: int
    summary: str = ""
    failures: list[str] = field(default_factory=list)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    @classmethod
    def load(cls, file: str) -> Job:
        return cls(**json.loads(Path(file).read_text()))

    def save(self) -> None:
        draft = Path(self.file + ".new")
        draft.write_text(json.dumps(dataclasses.asdict(self)))
        draft.replace(self.file)

    def add(self, table: str, **row: Any) -> None:
        print(table, row, flush=True)
        self.tables.setdefault(table, []).append(row)
        self.save()

    def fail(self, reason: str) -> None:
        print("FAILED:", reason, flush=True)
        self.failures.append(reason)
        self.save()

    def say(self, summary: str) -> None:
        self.summary = summary
        self.save()


def describe(error: BaseException) -> str:
    """In one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def main() -> None:
    job = Job.load(sys.argv[1])
    try:
        importlib.import_module(f"gpu_check.steps.{job.step}").run(job)
    except Exception as error:
        job.fail(describe(error))
        raise


if __name__ == "__main__":
    main()
