"""Where finished batches wait for the end of their study: in memory, or in a folder beside the output."""

import errno
import hashlib
import io
import json
import os
import secrets
import stat
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import h5py

from simengine.errors import InputError, RunError
from simengine.results.hdf5.layout import UNFINISHED
from simengine.results.overwriting import copy_access, is_read_only, refuse_read_only
from simengine.study.batch import Batch, Owner, Played
from simengine.study.checkpoint.batch_files import batch_in, read_batch, write_batch
from simengine.study.checkpoint.finished import FinishedStudy
from simengine.study.checkpoint.identity import ENGINE, Identity, changes
from simengine.study.checkpoint.lock import LockHeld, locked

# A longer study waits for its file to reach the disk before its batches go.
WORTH_SYNCING_SECONDS = 60
_FORCE = "--force (in Python, force=True)"
_RESUME = "--resume (in Python, resume=True)"
Assemble = Callable[[Path | io.BytesIO, Iterator[Played]], None]


class OtherStudy(InputError):
    """The output belongs to a study that is running, or that differs from this one."""


class Journal:
    """The batches of a study without an output file."""

    # The number of runs that the study was last asked for, and that its finished file holds.
    asked: int | None = None
    finished_runs = 0
    identity: Identity | None = None
    target: Path | None = None
    # Whether another version of simengine played some of the saved runs.
    other_engine = False

    def __init__(self, owners: Sequence[Owner]) -> None:
        self._places = {owner: place for place, owner in enumerate(owners)}
        self._saved: dict[Batch, Any] = {}
        self._out: Path | None = None

    def begin(self, runs: int) -> None:
        """Note how many runs are asked for."""

    def missing(self, runs: int) -> list[Batch]:
        """What is still to play of the first `runs`."""
        return self._stretches(runs, saved=False)

    def saved(self, runs: int) -> list[Batch]:
        """What is played of the first `runs`."""
        return self._stretches(runs, saved=True)

    def _stretches(self, runs: int, saved: bool) -> list[Batch]:
        """The longest stretches of runs in which the same owners are saved, or are not."""
        batches = [Batch(range(self.finished_runs), tuple(self._places)), *self._saved]
        edges = sorted({runs, *(min(edge, runs) for b in batches for edge in (b.runs.start, b.runs.stop))})
        held: dict[int, set[Owner]] = {edge: set() for edge in edges}
        for own, owners in batches:
            for edge in edges[bisect_left(edges, own.start) : bisect_left(edges, own.stop)]:
                held[edge].update(owners)
        found: list[Batch] = []
        for start, stop in pairwise(edges):
            owners = tuple(owner for owner in self._places if (owner in held[start]) == saved)
            goes_on = found and found[-1].owners == owners
            found.append(Batch(range(found.pop().runs.start if goes_on else start, stop), owners))
        return [stretch for stretch in found if stretch.owners]

    def refusal(self, cause: str, cure: str) -> OtherStudy:
        cures = f"{cure}, choose another name, or start again with --force in place of --resume"
        return OtherStudy(f"cannot be resumed: {cause}. {cures}", file=str(self._out))

    def save(self, batch: Batch, played: Played) -> None:
        self._saved[batch] = played

    def drop(self) -> None:
        """Give up the saved batches."""
        self._saved.clear()

    def batches(self) -> Iterator[Played]:
        """All that is saved; each owner's runs come in order."""
        return (self._saved[batch] for batch in self._in_order())

    def finish(self, runs: int, assemble: Assemble) -> Path | io.BytesIO:
        """Make the results file of the first `runs`, and let go of the batches."""
        assemble(file := io.BytesIO(), (self._saved.pop(batch) for batch in self._in_order()))
        return file

    def _in_order(self) -> list[Batch]:
        return sorted(self._saved, key=lambda batch: (batch.runs.start, self._places[batch.owners[0]]))


class FolderJournal(Journal):
    """Holds study.json, which says what is played, and a file for each batch. The folder must be locked."""

    target: Path
    _out: Path

    def __init__(
        self, out: Path, target: Path, owners: Sequence[Owner], identity: Identity, force: bool, resume: bool
    ) -> None:
        super().__init__(owners)
        self.target, self._out, self._folder = target, out, folder_of(target)
        self.identity: Identity = identity
        self._began, self._finished = time.monotonic(), None
        files = sorted(self._folder.glob("*.batch"))
        stopped = self._read_manifest() if resume else {}
        if stopped and not files and changes(stopped["identity"], identity):
            stopped = {}  # Another study, which saved nothing.
        self._replace = force or bool(stopped.get("replace"))
        if files and not (resume or force):
            cure = f"continue it with {_RESUME}, or start again with {_FORCE}"
            raise InputError(f"has a stopped study, saved in {self._folder.name}; {cure}", file=str(out))
        if target.exists() and not self._replace:
            if not resume:
                refuse_read_only(out)
                cure = f"choose another name, add runs to it with {_RESUME}, or overwrite it with {_FORCE}"
                if os.access(target, os.R_OK) and not h5py.is_hdf5(target):
                    cure = f"it is not a study, so choose another name, or overwrite it with {_FORCE}"
                raise InputError(f"already exists; {cure}", file=str(out))
            self._finished = FinishedStudy(out)
            self.asked = self.finished_runs = self._finished.runs
            self._compare(self._finished.identity, identity)
        if stopped:
            self._compare(stopped["identity"], identity)
            self.asked = stopped["runs"]
        self._digest = stopped["mark"] if stopped else _digest_of(self.identity)
        self._resume = resume
        if resume:
            self._adopt(files)

    def _adopt(self, files: Sequence[Path]) -> None:
        """Take the sound ones of these files, which are in the order of their runs, and no run twice."""
        ends = dict.fromkeys(self._places, self.finished_runs)
        for path in files:
            if not (batch := batch_in(path, self._digest)):
                continue
            is_new = all(owner in ends and batch.runs.start >= ends[owner] for owner in batch.owners)
            if is_new and path == self._path(batch):
                self._saved[batch] = path
                ends |= dict.fromkeys(batch.owners, batch.runs.stop)

    def _read_manifest(self) -> dict[str, Any]:
        """If it is torn, nothing is lost: each batch bears the digest of its study."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            manifest = json.loads((self._folder / "study.json").read_bytes())
            identity = {name: str(text) for name, text in dict(manifest["identity"]).items()}
            # An older manifest has no digest of its own.
            mark = str(manifest.get("mark") or _digest_of(dict(sorted(identity.items()))))
            return {
                "identity": identity,
                "mark": mark,
                "runs": int(manifest["runs"]),
                "replace": manifest["replace"],
            }
        return {}

    def _compare(self, old: Identity, new: Identity) -> None:
        if told := changes(old, new):
            listed = "; ".join(told[:3]) + (f"; and {len(told) - 3} more" if told[3:] else "")
            raise self.refusal(listed, "Undo the change")
        if old.get(ENGINE) == new[ENGINE]:
            self.identity = old  # It lacks what the strategies have made since.
        else:
            self.other_engine = True

    def _path(self, batch: Batch) -> Path:
        # Earlier versions take a file of the plain name to hold all strategies, and pass over the others.
        part = f".{self._places[batch.owners[0]]}" if len(batch.owners) < len(self._places) else ""
        return self._folder / f"{batch.runs[0]:09}-{batch.runs[-1]:09}{part}.batch"

    def begin(self, runs: int) -> None:
        if runs < self.finished_runs:
            cure = f"ask for at least that many runs, or start again with {_FORCE}"
            raise OtherStudy(f"already has {self.finished_runs:,} runs; {cure}", file=str(self._out))
        if runs != self.finished_runs and not self._replace:
            refuse_read_only(self._out)
        manifest = {"identity": self.identity, "mark": self._digest, "runs": runs, "replace": self._replace}
        with self._writing():
            self._remove("*.draft")
            self._hide_like_target()
            for path in {*self._folder.glob("*.batch")} - {*self._saved.values()}:
                path.unlink()
            (draft := self._folder / "study.draft").write_text(json.dumps(manifest), "ascii")
            draft.replace(self._folder / "study.json")

    def _hide_like_target(self) -> None:
        """The batches of a file that not all may read are for their owner alone."""
        if self.target.exists() and not self.target.stat().st_mode & stat.S_IROTH:
            with suppress(OSError):  # The folder may be a colleague's.
                self._folder.chmod(stat.S_IRWXU)

    def save(self, batch: Batch, played: Played) -> None:
        with self._writing():
            write_batch(self._path(batch), self._digest, batch.runs, played)
        self._saved[batch] = self._path(batch)

    def drop(self) -> None:
        super().drop()
        with self._writing():
            self._remove("*.batch")

    def batches(self) -> Iterator[Played]:
        if self._finished:
            yield from self._finished.batches()
        yield from (read_batch(self._saved[batch]) for batch in self._in_order())

    def finish(self, runs: int, assemble: Assemble) -> Path:
        draft, place = self._folder / "results.draft", self.target
        with self._writing():
            if runs != self.finished_runs:
                try:
                    assemble(draft, self.batches())
                except InputError as error:  # The finished file was readable when this study began.
                    raise RunError(str(error)) from None
                if self._resume or time.monotonic() - self._began > WORTH_SYNCING_SECONDS:
                    with draft.open("r+b") as file:
                        os.fsync(file.fileno())
                copy_access(place, draft)
                if place.exists() and not self._may_replace():
                    place = place.with_name(f"{place.name}.{secrets.token_hex(4)}.h5")
                draft.replace(place)
            self._remove("study.json", "*.batch")
        if place != self.target:
            raise InputError(
                f"appeared or changed while this study ran; yours is saved as {place}", file=str(self._out)
            )
        return place

    def _may_replace(self) -> bool:
        return self._replace or (bool(self._finished) and not is_read_only(self.target))

    def close(self) -> None:
        """Leave nothing behind but finished batches, and what they need."""
        with suppress(OSError):
            self._remove("*.draft")
            if not any(self._folder.glob("*.batch")):
                self._remove("study.json")

    def _remove(self, *patterns: str) -> None:
        for pattern in patterns:
            for path in self._folder.glob(pattern):
                path.unlink()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise RunError(f"{self._out}: the disk is full; free some space") from error
            cause = os.strerror(error.errno) if error.errno else error
            raise RunError(f"{self._out}: cannot be written: {cause}") from error


def _digest_of(identity: Identity) -> str:
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()


def folder_of(target: Path) -> Path:
    return target.with_name(target.name + UNFINISHED)


@contextmanager
def journal_for(
    out: str | PathLike[str] | None,
    owners: Sequence[Owner],
    identify: Callable[[], Identity],
    force: bool,
    resume: bool,
) -> Iterator[Journal]:
    if out is None:
        if resume:
            raise InputError("needs `out`, the file of the study to continue", "resume")
        yield Journal(owners)
        return
    with ExitStack() as stack:
        try:
            # Resolved, so that all names of one file share a lock.
            if (target := Path(os.path.realpath(out))).is_dir():
                raise InputError("is a folder; name a file, like runs/study.h5", file=str(out))
            if os.path.lexists(target) and not target.is_file():
                raise InputError("is not an ordinary file; name one, like runs/study.h5", file=str(out))
            stack.enter_context(locked(folder_of(target)))
        except LockHeld:
            cause = "another study is writing it now; wait for that one, stop it, or choose another name"
            raise OtherStudy(cause, file=str(out)) from None
        except OSError as error:
            cause = f"cannot be written: {error.strerror}; choose another place"
            raise InputError(cause, file=str(out)) from None
        journal = FolderJournal(Path(out), target, owners, identify(), force, resume)
        stack.callback(journal.close)
        try:
            yield journal
        except (KeyboardInterrupt, RunError) as error:
            error.add_note("Finished batches are saved. To continue, repeat the call with resume=True.")
            raise
