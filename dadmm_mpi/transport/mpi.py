"""The ranks of a real MPI job. No other file imports mpi4py."""

import contextlib
import fcntl
import os
import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn, TypeVar

import mpi4py
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import printable
from dadmm_mpi.transport.waiting import poll
from dadmm_mpi.transport.world import PersistentExchange, World

if "mpi4py.MPI" not in sys.modules:  # loading the library must not start it: the launcher only asks its name
    mpi4py.rc(initialize=False, finalize=True)

from mpi4py import MPI  # noqa: E402

T = TypeVar("T")
_FIXED_TAG = 0  # the tag of persistent exchanges; topics are above it


class MpiExchange(PersistentExchange):
    """By MPI's persistent requests."""

    def __init__(self, comm: Any, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        self.peers = [*incoming, *outgoing]
        self.requests = [comm.Recv_init(buffer, peer, _FIXED_TAG) for peer, buffer in incoming.items()]
        self.requests += [comm.Send_init(buffer, peer, _FIXED_TAG) for peer, buffer in outgoing.items()]
        # Bound here, as each iteration calls them.
        vars(self).update(
            start=partial(MPI.Prequest.Startall, self.requests),
            done=partial(MPI.Request.Testall, self.requests),
        )

    def late(self) -> list[int]:
        return [peer for peer, request in zip(self.peers, self.requests, strict=True) if not request.Test()]


class MpiWorld(World):
    """Starts MPI, unless the user's script has."""

    def __init__(self, comm: Any = None) -> None:
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        self._comm = MPI.COMM_WORLD.Dup() if comm is None else comm  # a user's own messages stay apart
        self.rank, self.size = self._comm.Get_rank(), self._comm.Get_size()
        self._exchanges: list[MpiExchange] = []
        self._sending: dict[tuple[int, int], deque[Any]] = defaultdict(deque)
        self._arriving: dict[int, deque[tuple[Any, int, Array]]] = defaultdict(deque)
        self._status = MPI.Status()
        self._token = self._comm.bcast(int.from_bytes(os.urandom(7)))

    def gather(self, value: T) -> list[T]:
        poll(self._comm.Ibarrier().Test)  # a blocking collective would spin while other ranks still work
        return list(self._comm.allgather(value))

    def scatter(self, parcels: Sequence[bytes]) -> bytes:
        from mpi4py.util import pkl5  # has no limit of 2 GB

        comm = pkl5.Intracomm(self._comm)
        if self.rank > 0:
            poll(lambda: self._comm.Iprobe(0, _FIXED_TAG))
            return bytes(comm.recv(source=0, tag=_FIXED_TAG))
        for rank in range(1, self.size):
            comm.send(parcels[rank], rank, _FIXED_TAG)
        return parcels[0]

    def settle(self) -> None:
        """A synchronous send completes only once it is taken, so after this barrier nothing is in flight."""
        poll(lambda: self._drain() and not any(self.backlog(*queue) for queue in self._sending))
        barrier = self._comm.Ibarrier()
        poll(lambda: self._drain() and barrier.Test())
        poll(self._drain)
        while self._exchanges:
            for request in self._exchanges.pop().requests:
                request.Free()

    def persistent_exchange(
        self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]
    ) -> PersistentExchange:
        self._exchanges.append(MpiExchange(self._comm, outgoing, incoming))
        return self._exchanges[-1]

    def send(self, rank: int, topic: int, values: Array) -> None:
        self.backlog(rank, topic)
        self._sending[rank, topic].append(self._comm.Issend(values, rank, topic))

    def receive(self, topic: int) -> list[tuple[int, Array]]:
        arriving, arrived = self._arriving[topic], []
        while (message := self._comm.Improbe(MPI.ANY_SOURCE, topic, self._status)) is not None:
            values = np.empty(self._status.Get_count(MPI.DOUBLE))
            arriving.append((message.Irecv(values), self._status.Get_source(), values))
        while arriving and arriving[0][0].Test():
            arrived.append(arriving.popleft()[1:])
        return arrived

    def backlog(self, rank: int, topic: int) -> int:
        requests = self._sending[rank, topic]
        while requests and requests[0].Test():
            requests.popleft()
        return len(requests)

    def abort(self, message: str, status: int, last_word: Callable[[str], None] | None = None) -> NoReturn:
        try:  # a lock on this job's byte of a file that every host has leaves nothing behind
            fcntl.lockf(os.open(os.devnull, os.O_WRONLY), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, self._token)
        except BlockingIOError:
            time.sleep(5)  # another rank on this host speaks, and ends this one
        except OSError:
            pass
        with contextlib.suppress(Exception):
            if last_word:
                last_word(message)
        print(f"error: {printable(message)}", file=sys.stderr, flush=True)
        sys.stdout.flush()
        time.sleep(0.2)  # lets the launcher pass the message on before it kills the ranks
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI's own abort notice says nothing more
        MPI.COMM_WORLD.Abort(status)

    def _drain(self) -> bool:
        if self._comm.Iprobe(MPI.ANY_SOURCE, MPI.ANY_TAG, self._status):
            self._arriving.setdefault(self._status.Get_tag(), deque())
        for topic in list(self._arriving):
            self.receive(topic)
        return not any(self._arriving.values())
