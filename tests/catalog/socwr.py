"""The SOCWR model as it is published: one piece, in the voltages' products, with all its bounds and cuts."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np

from dadmm_mpi.readers.matpower import case as mp


def socwr(path):
    """For cases with all buses in service, quadratic costs, and angle limits on both sides of 0 or none."""
    case = mp.read_case(path)
    bus, base, on = case.bus, case.base_mva, case.gen[:, mp.GEN_STATUS] > 0
    gen, line = case.gen[on], case.branch[case.branch[:, mp.BR_STATUS] > 0]

    def at(numbers):
        return 1.0 * (numbers[:, None] == bus[:, mp.BUS_I])

    f, t = (at(line[:, end]).argmax(axis=1) for end in (mp.F_BUS, mp.T_BUS))
    pairs, pair = np.unique(np.sort([f, t], axis=0), axis=1, return_inverse=True)
    w, real, imaginary = cp.Variable(len(bus)), cp.Variable(pairs.shape[1]), cp.Variable(pairs.shape[1])
    wr, wi = real[pair.ravel()], cp.multiply(np.sign(t - f), imaginary[pair.ravel()])
    p, q = cp.Variable(len(gen)), cp.Variable(len(gen))

    y = 1 / (line[:, mp.BR_R] + 1j * line[:, mp.BR_X])
    tap = np.where(line[:, mp.TAP] == 0, 1, line[:, mp.TAP]) * np.exp(1j * np.radians(line[:, mp.SHIFT]))
    own = np.conj(y + 0.5j * line[:, mp.BR_B])
    sides = (own / abs(tap) ** 2, w[f], -y.conj() / tap, wi), (own, w[t], -np.conj(y / tap), -wi)
    flows = [
        [
            cp.multiply(part(a), square) + cp.multiply(part(b), wr) + cp.multiply(part(1j * b), turn)
            for part in (np.real, np.imag)
        ]
        for a, square, b, turn in sides
    ]
    balances = [
        bus[:, load] / base
        + cp.multiply(shunt / base, w)
        + at(line[:, mp.F_BUS]).T @ flows[0][k]
        + at(line[:, mp.T_BUS]).T @ flows[1][k]
        == at(gen[:, mp.GEN_BUS]).T @ output
        for k, (load, shunt, output) in enumerate([(mp.PD, bus[:, mp.GS], p), (mp.QD, -bus[:, mp.BS], q)])
    ]
    low, high, (i, j), rated = bus[:, mp.VMIN], bus[:, mp.VMAX], pairs, line[:, mp.RATE_A] > 0
    rules = [
        w >= low**2,
        w <= high**2,
        cp.SOC(w[i] + w[j], cp.vstack([2 * real, 2 * imaginary, w[i] - w[j]])),
    ]
    rules += [p >= gen[:, mp.PMIN] / base, p <= gen[:, mp.PMAX] / base]
    rules += [q >= gen[:, mp.QMIN] / base, q <= gen[:, mp.QMAX] / base]
    if rated.any():
        rules += [cp.SOC(line[rated, mp.RATE_A] / base, cp.vstack(end)[:, rated]) for end in flows]
    if (line[:, mp.ANGMAX] < 90).all():
        least, most = np.radians(line[:, [mp.ANGMIN, mp.ANGMAX]]).T
        bottom, top, sf, st = low[f] * low[t], high[f] * high[t], (low + high)[f], (low + high)[t]
        rules += [wi <= cp.multiply(np.tan(most), wr), wi >= cp.multiply(np.tan(least), wr)]
        rules += [wr <= top, wr >= bottom * np.minimum(np.cos(least), np.cos(most))]
        rules += [wi <= top * np.sin(most), wi >= top * np.sin(least)]
        middle, cosine = (most + least) / 2, np.cos((most - least) / 2)
        along = cp.multiply(sf * st * np.cos(middle), wr) + cp.multiply(sf * st * np.sin(middle), wi)
        for v, side in ((high, top * (bottom - top)), (low, bottom * (top - bottom))):
            squares = cp.multiply(v[t] * st, w[f]) + cp.multiply(v[f] * sf, w[t])
            rules.append(along - cp.multiply(cosine, squares) >= cosine * side)
    costs = [(case.gencost[on], p)] + ([(case.qcost[on], q)] if len(case.qcost) else [])
    cost = sum(c[:, 4] @ (base * x) ** 2 + c[:, 5] @ (base * x) + c[:, 6].sum() for c, x in costs)
    return SimpleNamespace(
        cost=cp.Problem(cp.Minimize(cost), balances + rules).solve("CLARABEL"),
        prices=[balance.dual_value / base for balance in balances],
        voltage=np.sqrt(w.value),
        output=base * (p.value + 1j * q.value),
        flows=[base * (active.value + 1j * reactive.value) for active, reactive in flows],
        angle=np.degrees(np.arctan2(wi.value, wr.value)),
        cone_gap=1 - np.hypot(wr.value, wi.value) ** 2 / (w.value[f] * w.value[t]),
    )
