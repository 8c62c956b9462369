"""The folders under `pki` that say who gets in: reading them, and the changes that the commands make.

Each change writes its new file before it removes the old ones, and where both are there the stricter one counts.
"""

from __future__ import annotations

import contextlib
import errno
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from bridge import system
from bridge.files import make_folder, write_private
from bridge.security import certificates, revocation
from bridge.security.certificates import SHORT_DIGITS, Certificate, Kind
from bridge.security.folders import Entry, Folder, Mark, file_name, mark_of
from bridge.security.holdings import Holdings
from bridge.security.inheritance import Inheritance
from bridge.security.revocation import RevocationList
from bridge.security.visitors import Visitors

MAX_REFUSED, MAX_ADMITTED = 100, 1000
_SUFFIXES = (".crl", ".der", ".pem", ".crt", ".cer")
_THUMBPRINT = re.compile("[0-9a-f]{40}")


class Contents(NamedTuple):
    trusted: list[Entry[Certificate]]
    rejected: list[Entry[Certificate]]
    issuers: list[Entry[Certificate]]
    lists: list[Entry[RevocationList]]
    inheritance: Inheritance | None


class Store:
    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / "pki"
        self.trusted = Folder(self.path / "trusted", certificates.read)
        self.rejected = Folder(self.path / "rejected", certificates.read, lambda name: mark_of(name) != Mark.REFUSED)
        self.issuers = Folder(self.path / "issuers", certificates.read)
        self.lists = Folder(self.path / "crl", revocation.read)
        self.refused = Visitors(self.rejected.path, Mark.REFUSED, MAX_REFUSED)
        self.admitted = Visitors(self.path / "admitted", Mark.NONE, MAX_ADMITTED)
        self._inheritance = self.path / "inherited.json"
        self._latest: tuple[Contents, Holdings] | None = None
        self.faults: list[str] = []
        """Files that need mending, as of the last call of `holdings`."""

    def outline(self) -> object:
        """Quick to get. It changes with any file's name, and with a revocation list that is overwritten."""
        try:
            return self.trusted.listing(), self.rejected.listing(), self.issuers.listing(), self.lists.stamps()
        except OSError:
            return object()

    def contents(self) -> Contents:
        folders = self.trusted.entries(), self.rejected.entries(), self.issuers.entries(), self.lists.entries()
        return Contents(*folders, Inheritance.read(self._inheritance))

    def holdings(self) -> Holdings:
        """The same object, as long as nothing has changed."""
        contents = self.contents()
        if self._latest is None or self._latest[0] != contents:
            self._latest = contents, _weigh(contents)
            self.faults = self._find_faults(*self._latest)
        return self._latest[1]

    def _find_faults(self, contents: Contents, holdings: Holdings) -> list[str]:
        faults = _unreadable([*contents.trusted, *contents.rejected, *contents.issuers, *contents.lists])
        for entry in contents.lists:
            for found in entry.items:
                namesakes = [one for one in holdings.known if one.subject == found.issuer]
                if namesakes and not any(map(found.is_by, namesakes)):
                    faults.append(f"{entry.path} is not signed by the {found.issuer} that is known here; replace it")
        if contents.inheritance is None and os.path.lexists(self._inheritance):
            faults.append(f"cannot read {self._inheritance}, so all that 0.1.0 rejected counts as banned; restore it")
        return faults

    # All that follows raises OSError.

    def migrate(self) -> None:
        """Write down what the folders hold from 0.1.0, unless that has been done. Any edit begins with it."""
        if not self._inheritance.exists():
            with self._editing():
                pass

    @contextlib.contextmanager
    def _editing(self) -> Iterator[None]:
        make_folder(self.path)
        with system.locked(self.path):
            if not self._inheritance.exists():
                _take_stock(self.contents()).write(self._inheritance)
            yield

    def trust(self, certificate: Certificate, mark: Mark = Mark.NONE) -> None:
        """`mark` overrules what kind of certificate it looks like."""
        with self._editing():
            path = _write(self.trusted, certificate, mark)
            self._remove(certificate, but=path)
            inherited, key = Inheritance.read(self._inheritance), certificate.key_digest
            if inherited and key in inherited.idle_keys and certificate in self.holdings().authorities:
                inherited.without(key).write(self._inheritance)

    def ban(self, certificate: Certificate) -> None:
        with self._editing():
            path = _write(self.rejected, certificate, Mark.BANNED)
            self._remove(certificate, but=path)

    def add_issuer(self, certificate: Certificate) -> None:
        with self._editing():
            _write(self.issuers, certificate, Mark.NONE)

    def remove(self, certificate: Certificate) -> None:
        with self._editing():
            self._remove(certificate)

    def add_list(self, new: RevocationList, issuer: Certificate, mark: Mark = Mark.NONE) -> None:
        """It replaces the issuer's older list. Raises ValueError if there is a newer one."""

        def is_rival(old: RevocationList) -> bool:
            return old.scope == new.scope and old.is_by(issuer)

        with self._editing():
            entries = self.lists.entries()
            for old in (old for entry in entries for old in entry.items if is_rival(old)):
                if new.is_older_than(old):
                    raise ValueError(f"the list {old.thumbprint[:SHORT_DIGITS]} of {old.issued.date()} is newer")
            path = self.lists.path / file_name(new.thumbprint, mark, "crl")
            write_private(path, new.der)
            _unlink(one.path for one in entries if one.items and all(map(is_rival, one.items)) and one.path != path)

    def remove_list(self, found: RevocationList) -> None:
        with self._editing():
            _unlink(entry.path for entry in self.lists.entries() if [one.der for one in entry.items] == [found.der])

    def _remove(self, certificate: Certificate, but: Path | None = None) -> None:
        """A ban goes last, so that a kill cannot leave the trust without it."""
        for folder in (self.trusted, self.issuers, self.refused.folder, self.admitted.folder, self.rejected):
            files = [entry for entry in folder.entries() if _is_file_of(certificate, entry) and entry.path != but]
            if folder in (self.trusted, self.issuers):  # other clients may need the rest of such a file
                for issuer in (one for entry in files for one in entry.items if one != certificate):
                    _write(self.issuers, issuer, Mark.NONE)
            _unlink(entry.path for entry in files)


def _write(folder: Folder[Certificate], certificate: Certificate, mark: Mark) -> Path:
    path = folder.path / file_name(certificate.thumbprint, mark, "der")
    write_private(path, certificate.der)
    return path


def _is_file_of(certificate: Certificate, entry: Entry[Certificate]) -> bool:
    return entry.items[0] == certificate if entry.items else entry.path.name.startswith(certificate.thumbprint)


def _unlink(paths: Iterable[Path]) -> None:
    for path in paths:
        system.remove(path)
        system.sync_folder(path.parent)


def _firsts(entries: list[Entry[Certificate]]) -> list[tuple[Certificate, Mark]]:
    """A file's folder speaks of its first certificate only. Those after it are its issuers."""
    return [(entry.items[0], entry.mark) for entry in entries if entry.items]


def _unreadable(entries: Iterable[Entry[Certificate] | Entry[RevocationList]]) -> list[str]:
    """Notes and Thumbs.db do not count."""
    return [
        f"cannot read {entry.path} ({entry.fault}); fix or remove it"
        for entry in entries
        if entry.fault and (entry.stamp is None or entry.path.suffix.lower() in _SUFFIXES)
    ]


def _take_stock(contents: Contents) -> Inheritance:
    for entry in contents.trusted:
        if entry.stamp is None:  # it may be an authority, which would then pass for a new one and lift bans
            raise OSError(errno.EIO, f"cannot read it first: {entry.fault}", str(entry.path))
    authorities = [one for one, _ in _firsts(contents.trusted) if one.kind is Kind.AUTHORITY]
    working = {one.key_digest for one in authorities if not one.uris}
    return Inheritance(
        format=1,
        rejected=tuple(one.thumbprint for one, mark in _firsts(contents.rejected) if mark is Mark.NONE),
        authority_keys=tuple(one.key_digest for one in authorities),
        idle_keys=tuple(one.key_digest for one in authorities if one.key_digest not in working),
    )


def _weigh(contents: Contents) -> Holdings:
    inherited = contents.inheritance
    rejected = _firsts(contents.rejected)
    banned = {one for one, mark in rejected if mark is Mark.BANNED}
    trusted = [(one, mark) for one, mark in _firsts(contents.trusted) if one not in banned]
    # As in 0.1.0, a file that was copied into `rejected` bans, unless the certificate is in `trusted` too.
    unmarked = {one for one, mark in rejected if mark is not Mark.BANNED} - {one for one, _ in trusted}
    held = {one for one in unmarked if inherited and one.thumbprint in inherited.rejected} - banned
    # One that was moved here by hand from among the refused has come as a client.
    applications = {one for one, mark in trusted if mark in (Mark.APPLICATION, Mark.REFUSED)}
    declared = {one for one, mark in trusted if mark is Mark.AUTHORITY} - applications
    authorities = declared | ({one for one, _ in trusted if one.kind is Kind.AUTHORITY} - applications)
    known = [one for entry in (*contents.trusted, *contents.issuers) for one in entry.items]
    known += [one for one, mark in rejected if mark is Mark.BANNED and one.is_marked_ca]
    by_name = {entry.path.name[:40] for entry in contents.rejected if entry.fault}
    unlisted = [entry for entry in contents.rejected if entry.stamp is None and not _THUMBPRINT.match(entry.path.name)]
    return Holdings(
        trusted=frozenset(one for one, _ in trusted),
        authorities=frozenset(authorities),
        declared=frozenset(declared),
        known=tuple(dict.fromkeys(known)),
        banned=frozenset(banned | (unmarked - held)),
        banned_thumbprints=frozenset(by_name - {one.thumbprint for one, _ in trusted}),
        held=frozenset(held),
        old_keys=frozenset(inherited.authority_keys if inherited else (one.key_digest for one in authorities)),
        idle_keys=frozenset(inherited.idle_keys if inherited else ()),
        lists=tuple(found for entry in contents.lists for found in entry.items),
        lasting=frozenset(found for entry in contents.lists if entry.mark is Mark.NO_EXPIRY for found in entry.items),
        gap=next(iter(_unreadable([*contents.lists, *unlisted])), ""),
    )
