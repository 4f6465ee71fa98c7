"""The cached responses as HTTP sees them: which suits a request, on what terms, and what outdates it."""

from __future__ import annotations

from typing import Callable
from weakref import WeakValueDictionary

from agent_node.directory import Directory
from agent_node.object_keys import object_key, path_of, split_key
from agent_node.served import CACHEABLE, NO_LIFETIME
from agent_node.serving.http.messages import Headers, parse_lines
from agent_node.serving.parts import HeldPart
from agent_node.serving.purging import Paths
from agent_node.serving.reply import Reply
from agent_node.serving.rules.directives import LONGEST
from agent_node.serving.rules.terms import ANONYMOUS, Terms
from agent_node.serving.rules.validation import updated_lines
from agent_node.serving.rules.variants import variant_of
from agent_node.serving.wanted import Wanted
from agent_node.store.files import Damaged, Store

INHERITED_SECONDS = 300


class Holdings:
    def __init__(
        self,
        store: Store,
        directory: Directory,
        drop: Callable[[str, str], None],
        slice_size: int,
        ttl: float | None,
    ) -> None:
        """`drop` is given a key to evict, and the counter to count that in."""
        self._store, self._directory, self._drop = store, directory, drop
        self._slice_size, self._ttl = slice_size, ttl
        self._entries = store.entries
        # The terms of each file of which slices are held, by its first slice's key.
        self._sliced: WeakValueDictionary[str, Terms] = WeakValueDictionary()
        for key, entry in store.entries.items():
            if entry.terms and entry.shape.total:
                self._sliced[_first_slice(key)] = entry.terms

    def judge_anew(self) -> None:
        """For when the `ttl` has changed."""
        self._sliced.clear()
        for entry in self._entries.values():
            entry.terms = None

    def key_for(self, path: str, headers: Headers, number: int = 0, variant: str | None = None) -> str:
        """The object to look for. Unless `variant` is given, one that is held is preferred."""
        if not number and not variant and path not in self._directory.families:
            return path
        if variant is not None:
            variants = [variant]
        else:
            varied = {names for names, _ in self._directory.families.get(path, ()) if names}
            variants = [*(variant_of(names, headers) for names in sorted(varied)), ""]
        keys = []
        for each in variants:
            key = object_key(path, 0, each)
            is_held_whole = key in self._entries and not self._entries[key].shape.total
            keys.append(key if is_held_whole else object_key(path, number, each))
        for held in (self._entries, self._directory.holders):
            for key in keys:
                if key in held:
                    return key
        return keys[0]

    def sliced_file(self, key: str) -> Terms | None:
        """What is known of the file that `key` may be a slice of."""
        return self._sliced.get(_first_slice(key)) if self._sliced else None

    def open(self, key: str) -> HeldPart | None:
        """May raise Unverified, as `Store.open` does. What cannot be used is dropped."""
        entry = self._entries.get(key)
        if entry is None:
            return None
        try:
            part = HeldPart(key, entry, self._store.open(entry), entry.terms)
        except Damaged:
            self._drop(key, "damaged_files")
            return None
        if entry.terms is None:
            entry.terms = self._read_terms(part)
            part.terms = entry.terms
        if entry.terms is None or entry.terms is not (self.sliced_file(key) if part.total else entry.terms):
            self._drop(key, "expired_files")
            return None
        return part

    def note(self, reply: Reply) -> None:
        """A cacheable response has begun. Other versions of its file are outdated by it."""
        key, terms = reply.key, reply.terms
        known, entry = self.sliced_file(key), self._entries.get(key)
        if known and (known.version, known.total) == (terms.version, terms.total):
            if terms.overdue() < known.overdue():
                known.take_over(terms, reply.lines)
            reply.terms = known
            return
        if known and (known.version != terms.version or terms.total):
            self.drop_file(key)
        elif entry and (entry.terms is None or entry.terms.version != terms.version):
            self._drop(key, "expired_files")
        if terms.total:
            self._sliced[_first_slice(key)] = terms

    def is_current(self, reply: Reply) -> bool:
        """No other version of its file has been seen since it began."""
        return not reply.total or self.sliced_file(reply.key) is reply.terms

    def renew(self, held: HeldPart, reply: Reply, wanted: Wanted) -> None:
        """The origin has confirmed `held`. The file is left as it is, so a restart asks again."""
        terms, lines = held.terms, updated_lines(held.lines, reply.lines)
        born = reply.terms.expiry.born
        newer = Terms(held.status, parse_lines(lines), born, self._ttl, wanted.privacy)
        terms.take_over(newer, lines)
        reply.terms, reply.key, reply.uncacheable = terms, held.key, newer.uncacheable
        if newer.uncacheable or not {*terms.vary.split(","), ""}.issuperset(newer.vary.split(",")):
            self.drop_file(held.key)

    def drop_file(self, key: str, counter: str = "expired_files") -> None:
        """This object, and all slices of the same file."""
        path, _, variant = split_key(key)
        known = self._sliced.pop(_first_slice(key), None)
        self._drop(key, counter)
        count = known.total // self._slice_size + 1 if known else 0
        if count > len(self._entries):
            slices = [each for each in self._entries if split_key(each)[::2] == (path, variant)]
        else:
            slices = [object_key(path, number, variant) for number in range(count)]
        for each in slices:
            self._drop(each, counter)

    def keys_under(self, paths: Paths) -> list[str]:
        if paths.exact is None:
            return [key for key in self._entries if paths(path_of(key))]
        keys = [path for path in paths.exact if path in self._entries]
        if families := tuple(f"{path}#" for path in paths.exact if path in self._directory.families):
            keys += [key for key in self._entries if key.startswith(families)]
        return keys

    def _read_terms(self, part: HeldPart) -> Terms | None:
        """Of a file from before a restart. None if it must not be used."""
        entry, size, headers = part.entry, self._slice_size, parse_lines(part.stored_lines())
        terms = Terms(part.status, headers, 0.0, self._ttl, ANONYMOUS)
        if entry.expiry:
            terms.expiry.born, terms.expiry.born_by_wall = entry.expiry.born, entry.expiry.born_by_wall
        else:
            self._grant_lifetime(terms)
        if terms.uncacheable:
            return None
        if not part.total:
            return terms
        first = split_key(part.key)[1] * size
        if (part.first, part.size) != (first, min(size, part.total - first)):  # the slice size has changed
            return None
        terms.total = part.total
        known = self._sliced.setdefault(_first_slice(part.key), terms)
        return known if (known.version, known.total) == (terms.version, terms.total) else None

    def _grant_lifetime(self, terms: Terms) -> None:
        """The first release kept a response with no stated lifetime for ever, and noted no time with it."""
        terms.expiry.born = self._store.loaded_at
        if terms.is_heuristic:
            terms.expiry.lifetime = INHERITED_SECONDS if terms.version else self._ttl or LONGEST
            terms.uncacheable = CACHEABLE if terms.uncacheable == NO_LIFETIME else terms.uncacheable


def _first_slice(key: str) -> str:
    if "#" not in key:
        return key
    path, _, variant = split_key(key)
    return object_key(path, 0, variant)
