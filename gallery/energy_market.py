"""A peer-to-peer energy market

Neighbours with solar panels and batteries trade for a day, with no auctioneer. Each line is a coupling with a
name: what one end buys, the other sells. Its multiplier is the line's price.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx
import numpy as np

import dadmm_mpi as dadmm

HOURS = 24
FEE = 0.5  # cents per hour and kW², at each end of a line
PEERS = {  # solar kW, battery kWh, usual load kW
    "farm": (14, 4, 2),
    "school": (8, 0, 3),
    "bakery": (0, 2, 4),
    "flats": (2, 10, 4),
    "garage": (6, 6, 1),
}
graph = networkx.cycle_graph(PEERS)
clock = np.arange(HOURS) * 24 / HOURS
sun = np.maximum(0, np.sin(np.pi * (clock - 6) / 13))


def line(one: str, other: str) -> str:
    return " – ".join(sorted([one, other]))


def welfare(name: str, bought: dict[str, cp.Expression]) -> tuple[cp.Expression, list]:
    solar, battery, usual = PEERS[name]
    used, from_grid, stored = (cp.Variable(HOURS, nonneg=True) for _ in range(3))
    charging = (stored - stored[np.arange(HOURS) - 1]) * HOURS / 24  # the day repeats
    rules = [used + charging <= solar * sun + from_grid + sum(bought.values()), stored <= battery]
    benefit = cp.sum(50 * used - 15 / usual * used**2 - 35 * from_grid)  # cents per hour
    return benefit - sum(FEE * cp.sum_squares(trade) for trade in bought.values()), rules


def peer(node: dadmm.Node) -> dadmm.LocalProblem:
    me = str(node.label)
    bought = {line(me, other): cp.Variable(HOURS) for other in graph[me]}
    benefit, rules = welfare(me, bought)
    balances = {name: trade == 0 for name, trade in bought.items()}  # summed over the line's two ends
    return dadmm.from_cvxpy(bought, cp.Maximize(benefit), rules, coupling=balances)


result = dadmm.solve(peer, graph)

if result.rank == 0:
    trades = {one: {line(one, other): cp.Variable(HOURS) for other in graph[one]} for one in PEERS}
    balances = {line(a, b): trades[a][line(a, b)] + trades[b][line(a, b)] == 0 for a, b in graph.edges}
    benefits, rules = zip(*(welfare(name, trades[name]) for name in PEERS), strict=True)
    best = cp.Problem(cp.Maximize(sum(benefits)), sum(rules, [*balances.values()])).solve(cp.CLARABEL)
    error = max(np.abs(result.prices[name] - balances[name].dual_value).max() for name in balances)
    print(f"{result.status} in {result.iterations} iterations")
    print(f"Welfare {result.objective:.2f}, and {best:.2f} by CVXPY. The prices are within {error:.0e} cents")
    assert result.status == "converged" and np.isclose(result.objective, best, rtol=1e-5) and error < 1e-2

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    for name, bought in zip(PEERS, result.x, strict=True):
        left.plot(clock, sum(bought.values()), drawstyle="steps-mid", label=name)
    for name, price in result.prices.items():
        right.plot(clock, price, drawstyle="steps-mid", label=name)
    left.set(xlabel="hour", ylabel="bought from peers (kW)")
    right.set(xlabel="hour", ylabel="price (cents per kWh)")
    for panel in left, right:
        panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=8, frameon=False)
    figure.savefig("energy_market.png")
