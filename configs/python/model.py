"""Plants of rising cost meet one demand together."""

import cvxpy as cp

import dadmm_mpi as dadmm


def agent(node: dadmm.Node, demand: float) -> dadmm.LocalProblem:
    power = cp.Variable()
    return dadmm.from_cvxpy(
        power,
        cost=(1 + node.index) * power**2,
        constraints=[power >= 0, power <= 60],
        coupling=power == demand / node.count,  # holds for the sum over all agents
    )
