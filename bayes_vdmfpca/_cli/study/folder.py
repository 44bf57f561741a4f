"""A study's folder: its settings, and one small file for each finished replicate."""

import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..._base.atomic import write_file
from ..._base.errors import DataError
from .plan import BAYESIAN, METHODS, SCENARIOS, Key, Settings

_FORMAT = 1


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._manifest = self.path / "study.json"
        self._replicates = self.path / "replicates"

    def settings(self) -> Settings:
        if not self._manifest.is_file():
            raise DataError(f"{self.path} holds no study: it has no {self._manifest.name}.")
        saved = _read(self._manifest)
        if saved.pop("format", None) != _FORMAT or set(saved) != set(asdict(Settings())):
            raise DataError(f"{self._manifest} was not written by this version's study command.")
        return Settings(**saved)

    def open(self, **given: int | None) -> Settings:
        """Start a study or rejoin one. Settings given as None keep their saved values."""
        changes: dict[str, Any] = {name: v for name, v in given.items() if v is not None}
        taken = self.path.exists() and (not self.path.is_dir() or any(self.path.glob("[!.]*")))
        if taken and not self._manifest.exists():
            raise DataError(f"{self.path} exists and is not a study. Choose a new or empty folder.")
        settings = self.settings() if taken else Settings()
        for name, value in changes.items():
            bound = METHODS if name == "seed" else BAYESIAN
            used = any(any(self._replicates.glob(f"*/{method}-*.json")) for method in bound)
            if used and value != (saved := getattr(settings, name)):
                raise DataError(
                    f"{self.path} holds results made with {name} "
                    f"{'at its default' if saved is None else saved}, not {value}. "
                    f"Leave out --{name} to continue that study, or choose another folder."
                )
        settings = replace(settings, **changes)
        _write(self._manifest, {"format": _FORMAT, **asdict(settings)})
        return settings

    def _file(self, key: Key) -> Path:
        return self._replicates / key.scenario / f"{key.method}-{key.replicate:04d}.json"

    def save(self, record: dict[str, Any]) -> None:
        _write(self._file(Key(*(record[name] for name in Key._fields))), record)

    def records(self) -> dict[Key, dict[str, Any]]:
        """Every saved record, in an order that does not depend on when each was run."""
        records = {}
        for path in sorted(self._replicates.glob("*/*.json")):
            record = _read(path)
            key = Key(*(record.get(name, -1) for name in Key._fields))
            known = key.scenario in SCENARIOS and key.method in METHODS
            if not known or path != self._file(key):
                raise DataError(f"{path} is not one of this study's results. Move it elsewhere.")
            records[key] = record
        return records


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (ValueError, TypeError) as error:
        raise DataError(f"{path} is damaged ({error}). Delete it and run again.") from error


def _write(path: Path, content: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, json.dumps(content, indent=1) + "\n", private=False)
