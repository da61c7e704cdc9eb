"""The other solvers, behind one interface."""

import functools
import importlib.util

from comparison.peers.active_set import daqp_peer
from comparison.peers.conic import clarabel_peer, ecos_peer, moreau_peer, qoco_peer
from comparison.peers.interface import Peer
from comparison.peers.linear import highs_peer
from comparison.peers.proximal import osqp_peer, piqp_peer, proxqp_peer
from comparison.peers.staged import MODES, hpipm_peer
from workloads import Batch

MODULES = {
    "DAQP": "daqp",
    "PIQP": "piqp",
    "ProxQP": "proxsuite",
    "OSQP": "osqp",
    "Clarabel": "clarabel",
    "Moreau": "moreau",
    "HPIPM": "casadi",
    "HiGHS": "highspy",
    "QOCO": "qoco",
    "ECOS": "ecos",
}
WITH_CONES: dict[str, Peer] = {
    "Clarabel": clarabel_peer,
    "Moreau": functools.partial(moreau_peer, method="ipm"),
    "QOCO": qoco_peer,
    "ECOS": ecos_peer,
}


def is_installed(name: str) -> bool:
    return importlib.util.find_spec(MODULES[name]) is not None


def variants(name: str, batch: Batch) -> dict[str, Peer]:
    """The ways in which a peer can solve a batch of QPs, if any."""
    bind = functools.partial
    if name == "DAQP":
        ways: dict[str, Peer] = {"fresh": bind(daqp_peer, reuse=False)}
        if batch.P_values is None and batch.A_values is None and not (batch.lb == batch.ub).any():
            ways["reused"] = bind(daqp_peer, reuse=True)
            if (batch.l == batch.u).any():
                ways["reused, equalities eliminated"] = bind(daqp_peer, reuse=True, eq_reduction=1)
        return ways
    if name == "HPIPM":
        return {mode: bind(hpipm_peer, mode=mode) for mode in MODES if batch.states}
    if name == "HiGHS":
        return {method: bind(highs_peer, method=method) for method in ("simplex", "ipm") if batch.P.nnz == 0}
    if name == "Moreau":
        return {method: bind(moreau_peer, method=method) for method in ("ipm", "active_set")}
    if name in ("PIQP", "ProxQP"):
        peer = piqp_peer if name == "PIQP" else proxqp_peer
        return {"sparse": bind(peer, dense=False), "dense": bind(peer, dense=True)}
    if name in ("OSQP", "Clarabel"):
        return {"sparse": osqp_peer if name == "OSQP" else clarabel_peer}
    return {}
