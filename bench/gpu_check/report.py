"""report.json and report.md, which are written again after each step."""

import json
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
_REHEARSAL = "This was a rehearsal on the emulator: no figure here is a measurement of a GPU."


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return "" if value is None else " ".join(str(value).split()).replace("|", "/")


def markdown(rows: list[dict[str, Any]]) -> str:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = [[key.replace("_", " ") for key in keys], ["---"] * len(keys)]
    lines += [[_cell(row.get(key)) for key in keys] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


class Report:
    def __init__(self, folder: Path, facts: dict[str, Any], steps: list[str]) -> None:
        self._folder, self._facts = folder, facts
        self._steps: dict[str, dict[str, Any]] = {
            step: {"outcome": "not run", "summary": ""} for step in steps
        }
        folder.mkdir(parents=True, exist_ok=True)
        self._write()

    def enter(self, step: str, entry: dict[str, Any]) -> None:
        self._steps[step] = entry
        self._write()
        print(f"{step}: {entry['outcome']}", flush=True)

    def skip(self, step: str, outcome: str, reason: str) -> None:
        self._steps[step] = {"outcome": outcome, "summary": reason}
        self._write()

    def passed(self) -> bool:
        return all(entry["outcome"] in ("passed", "skipped") for entry in self._steps.values())

    def _heading(self) -> str:
        facts = self._facts
        note = f"\n{_REHEARSAL}" if facts["emulated"] else ""
        where = f"{facts['gpu'] or 'No GPU'}, beside {facts['cores']} cores of {facts['cpu']}"
        return f"{where}. Commit {facts['commit']}, on {facts['date']}.{note}"

    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for step, entry in self._steps.items():
            failures = entry.get("failures", [])
            more = f" (and {len(failures) - 1} more)" if len(failures) > 1 else ""
            found = failures[0] + more if failures else entry["summary"]
            rows.append(
                {
                    "step": step,
                    "outcome": entry["outcome"],
                    "seconds": round(entry.get("seconds", 0)),
                    "found": found,
                }
            )
        return rows

    def overview(self) -> str:
        lines = [
            f"{row['step']:<10}{row['outcome']:<8}{row['seconds']:>5} s  {row['found']}"
            for row in self._rows()
        ]
        return "\n".join(["", self._heading(), *lines])

    def _write(self) -> None:
        whole = {
            "format_version": FORMAT_VERSION,
            **self._facts,
            "passed": self.passed(),
            "steps": self._steps,
        }
        (self._folder / "report.json").write_text(json.dumps(whole, indent=1) + "\n")
        parts = ["# GPU check", self._heading(), markdown(self._rows())]
        for step, entry in self._steps.items():
            if failures := entry.get("failures"):
                parts += [f"## Failures of {step}", "\n".join(f"- {reason}" for reason in failures)]
            for title, rows in entry.get("tables", {}).items():
                parts += [f"## {title}", markdown(rows)]
        (self._folder / "report.md").write_text("\n\n".join(parts) + "\n")
