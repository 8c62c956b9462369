"""The standard nodes and those of nodeset files, as asyncua holds them."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import asyncua
from asyncua import ua
from asyncua.common.xmlimporter import XmlImporter

log = logging.getLogger(__name__)

_MOST_NAMED = 5


@dataclass(frozen=True, slots=True)
class StoredNode:
    attributes: dict[int, ua.Variant]
    references: list[ua.ReferenceDescription]

    def linked(self, kind: int, forward: bool = True) -> Iterator[ua.NodeId]:
        wanted = ua.NodeId(kind)
        return (one.NodeId for one in self.references if one.IsForward == forward and one.ReferenceTypeId == wanted)


class NodeStore:
    """asyncua's address space, in a server that never starts: nothing but this class can change it."""

    def __init__(self) -> None:
        self._server = asyncua.Server()

    async def load(self, application_uri: str, namespace: str) -> None:
        """`namespace` gets the index 2."""
        await self._server.init()
        await self._server.set_application_uri(application_uri)
        await self._server.register_namespace(namespace)

    async def add_nodeset(self, path: Path) -> list[ua.NodeId]:
        importer = XmlImporter(self._server)
        added = list(await importer.import_xml(str(path)))  # type: ignore[no-untyped-call]
        if missing := await self._missing(added, importer.refs or []):
            more = f" and {len(missing) - _MOST_NAMED} more" if len(missing) > _MOST_NAMED else ""
            names = ", ".join(missing[:_MOST_NAMED]) + more
            log.warning("the nodeset %s refers to nodes that do not exist: %s; add them, or fix it", path, names)
        return added

    async def _missing(self, added: list[ua.NodeId], dropped: list[ua.AddReferencesItem]) -> list[str]:
        """By their namespaces' URIs, because the file counts its namespaces in its own way."""
        wanted = [node_id for one in dropped for node_id in (one.SourceNodeId, one.TargetNodeId)]
        for node in filter(None, map(self.get, added)):
            wanted += (node_id for one in node.references for node_id in (one.ReferenceTypeId, one.NodeId))
        uris = dict(enumerate(await self._server.get_namespace_array()))
        return [
            f"{node_id.Identifier!r} in {uris.get(node_id.NamespaceIndex, 'an undeclared namespace')}"
            for node_id in dict.fromkeys(wanted)
            if node_id not in self._server.iserver.aspace
        ]

    def get(self, node_id: ua.NodeId) -> StoredNode | None:
        data = self._server.iserver.aspace.get(node_id)
        if data is None:
            return None
        values = ((key, attribute.value) for key, attribute in data.attributes.items())
        return StoredNode({key: value.Value for key, value in values if value and value.Value}, data.references)
