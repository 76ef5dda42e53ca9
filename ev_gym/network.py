"""A station's wiring: a tree of nodes under the meter, whose lines limit the ports' currents."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ev_gym._util.arrays import Floats, Ints
from ev_gym._util.checks import check_choice, check_number
from ev_gym._util.toml import check_keys, read_toml
from ev_gym.errors import OptionError
from ev_gym.sites import SITES

METER = "meter"
MAX_NODES = 250
VERSION = 1
BETWEEN_LINES = ("AB", "BC", "CA")
TO_NEUTRAL = ("A", "B", "C", "ABC")
_PHASES = (None, *BETWEEN_LINES, *TO_NEUTRAL)
GROUPS = 4
"""A circuit is numbered `GROUPS` × its node's number + its phases' place in either tuple."""


@dataclass(frozen=True)
class Node:
    """A panel or a transformer.

    Attributes:
        name: What ports and other nodes call it.
        parent: The node that feeds it, or "meter".
        line_amps: The most that each of its lines may carry.
        primary_amps: For a delta-wye transformer of ratio 4, the same on its primary side.
    """

    name: str
    parent: str
    line_amps: float
    primary_amps: float | None = None


@dataclass(frozen=True)
class Port:
    """A place to plug in.

    Attributes:
        name: As in the sessions' `port` column.
        node: The node that it hangs on, or "meter".
        phases: The two lines that it hangs between, such as "AB", or its line to neutral, such as
            "A", or "ABC" for a three-phase port. `None` in a single-phase tree.
        max_kw: Its power, if that is below the station's `charger_kw`.
    """

    name: str
    node: str
    phases: str | None = None
    max_kw: float | None = None


def _node(name: str, table: object) -> Node:
    keys = ("parent", "line_amps", "primary_amps")
    given = check_keys(f"Node {name!r}", table, keys, ["line_amps"])
    return Node(name, **{"parent": METER} | given)


def _port(name: str, table: object) -> Port:
    return Port(name, **check_keys(f"Port {name!r}", table, ("node", "phases", "max_kw"), ["node"]))


class Limits(NamedTuple):
    """A network's limits. With `kw` for each circuit, each `abs(kw @ per_kw)` is at most 1."""

    names: list[str]
    node: Ints
    amps: Floats
    per_kw: NDArray[np.complex128]
    """A row a circuit and a column a limit: the current of one kW, as a share of the limit."""


@dataclass(frozen=True)
class Network:
    """The tree. `read` makes one from a file, as `network=` does.

    Attributes:
        volts: The voltage across a port: between two lines, or from a line to neutral.
        nodes: Kept with every node before its parent. The meter is number 0, and these follow.
        ports: Every port that a session may name.

    Example:
        >>> network = Network.read("caltech")
        >>> [node.name for node in network.nodes], len(network.ports)
        (['pod-1', 'pod-2', 'transformer'], 55)
    """

    volts: float
    nodes: tuple[Node, ...]
    ports: tuple[Port, ...] = field(repr=False)

    @classmethod
    def read(cls, source: str | os.PathLike[str]) -> Self:
        """The network of the site with this name, or the one in a TOML file."""
        path = Path(source)
        if source in SITES:
            path = Path(__file__).parent / "data" / "networks" / f"{source}.toml"
        elif not path.exists():
            raise OptionError(
                f"There is no network {os.fspath(source)!r}: "
                f"use one of {', '.join(SITES)}, or the path of a TOML file."
            )
        content = read_toml(path, VERSION)
        try:
            keys = ("volts", "nodes", "ports")
            check_keys("The file", content, keys, keys)
            if not all(isinstance(content[key], dict) for key in keys[1:]):
                raise OptionError("Write nodes and ports as the tables [nodes] and [ports].")
            nodes = [_node(name, table) for name, table in content["nodes"].items()]
            ports = [_port(name, table) for name, table in content["ports"].items()]
            return cls(content["volts"], tuple(nodes), tuple(ports))
        except OptionError as error:
            raise OptionError(f"{path}: {error}") from None

    def __post_init__(self) -> None:
        check_number("volts", self.volts, low=12, high=1e5)
        names = [METER, *(node.name for node in self.nodes)]
        if not 0 < len(self.nodes) <= MAX_NODES:
            raise OptionError(f"A network has 1 to {MAX_NODES} nodes, not {len(self.nodes):,}.")
        if len(set(names)) < len(names):
            raise OptionError(f"Give each node a name of its own, and none the name {METER!r}.")
        if len({port.name for port in self.ports}) < len(self.ports):
            raise OptionError("Two ports have the same name: give each its own.")
        for node in self.nodes:
            check_choice(f"The parent of {node.name!r}", node.parent, tuple(names))
            check_number(f"The line_amps of {node.name!r}", node.line_amps, high=1e6, above=True)
            if node.primary_amps is not None:
                name = f"The primary_amps of {node.name!r}"
                check_number(name, node.primary_amps, high=1e6, above=True)
        for port in self.ports:
            check_choice(f"The node of port {port.name!r}", port.node, tuple(names))
            check_choice(f"The phases of port {port.name!r}", port.phases, _PHASES)
            if port.max_kw is not None:
                check_number(f"The max_kw of port {port.name!r}", port.max_kw, above=True)
        self._check_phases()
        depths = {node.name: self._depth(node) for node in self.nodes}
        leaves_first = sorted(self.nodes, key=lambda node: -depths[node.name])
        object.__setattr__(self, "nodes", tuple(leaves_first))
        object.__setattr__(self, "ports", tuple(self.ports))

    def _check_phases(self) -> None:
        kinds = {
            (port.phases in BETWEEN_LINES, port.phases is None): port.name
            for port in self.ports
            if port.node != METER
        }
        if len(kinds) > 1:
            raise OptionError(
                f"The ports {' and '.join(map(repr, kinds.values()))} are wired in different ways: "
                "give all ports two lines, or all a line to neutral, or none any phases."
            )
        if not self.between_lines and any(node.primary_amps for node in self.nodes):
            raise OptionError("primary_amps needs ports between two lines: leave it out.")

    def _depth(self, node: Node) -> int:
        parents, path = {each.name: each.parent for each in self.nodes}, [node.name]
        while path[-1] != METER:
            path.append(parents[path[-1]])
            if path[-1] in path[:-1]:
                raise OptionError(
                    f"The nodes {' > '.join(path)} form a cycle: lead each node to the {METER}."
                )
        return len(path)

    @cached_property
    def between_lines(self) -> bool:
        """Whether its ports hang between two lines."""
        return any(port.phases in BETWEEN_LINES and port.node != METER for port in self.ports)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: k for k, name in enumerate([METER, *(node.name for node in self.nodes)])}

    @cached_property
    def parents(self) -> Ints:
        """The number of each node's parent. The meter is its own."""
        return np.array([0, *(self._numbers[node.parent] for node in self.nodes)])

    @cached_property
    def circuits(self) -> dict[str, int]:
        """Each port's circuit."""
        places = {name: k for names in (BETWEEN_LINES, TO_NEUTRAL) for k, name in enumerate(names)}
        return {
            port.name: GROUPS * self._numbers[port.node] + places[port.phases or "A"]
            for port in self.ports
        }

    @cached_property
    def limits(self) -> Limits:
        """The limits of the lines, and of the transformers' primary sides, that carry a port."""
        if self.between_lines:
            ab, bc, ca = np.diag(np.exp(1j * np.radians([30, -90, 150])))
            lines = np.array([ab - ca, bc - ab, ca - bc])
        else:
            lines = np.eye(3, dtype=complex)
        lines = np.column_stack([lines, lines.mean(1)])
        sides = {"line": lines, "primary": (lines - np.roll(lines, -1, 0)) / 4}
        under = np.eye(len(self.parents))
        for k in range(1, len(under)):
            under[self.parents[k]] += under[k]
        wired = np.isin(np.arange(GROUPS * len(under)), list(self.circuits.values()))
        found: list[tuple[Any, ...]] = []
        for k, node in enumerate(self.nodes, start=1):
            for side, rows in sides.items():
                if amps := getattr(node, f"{side}_amps"):
                    for line, row in zip("ABC", rows, strict=True):
                        per_kw = np.kron(under[k], row) * wired * 1000 / (self.volts * amps)
                        if per_kw.any():
                            found.append((f"{node.name} {side} {line}", k, amps, per_kw))
        names, nodes, most, columns = ([each[k] for each in found] for k in range(4))
        matrix = np.array(columns, complex).reshape(len(found), len(wired)).T.copy()
        return Limits(names, np.array(nodes, np.int64), np.array(most, float), matrix)

    def loading(self, circuit: Ints, kw: Floats) -> Floats:
        """Each limit's current as a share of it, given each slot's circuit and power."""
        shares: Floats = abs(np.einsum("...s,...sl->...l", kw, self.limits.per_kw[circuit]))
        return shares
