"""QPs with a known, strictly complementary solution, and the gradients of a loss by central differences."""

import numpy as np

import proxflock as pf

NAMES = ("P", "q", "A", "l", "u", "lb", "ub")
MARGIN = 0.3


def smooth_batch(count, n=6, m=6, seed=0):
    """Row 0 is an equality. Rows 1 and 2 and variables 0 and 1 are at their lower and their upper bound."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(count, n, n))
    P = root @ root.transpose(0, 2, 1) / n + np.eye(n)
    A = rng.normal(size=(count, m, n)) + 3 * np.eye(m, n)[:, ::-1]
    x = rng.normal(size=(count, n))

    def around(value):
        return (value + sign * rng.uniform(MARGIN, 1, value.shape) for sign in (-1, 1))

    rows = np.einsum("bij,bj->bi", A, x)
    (l, u), (lb, ub) = around(rows), around(x)
    y, z = np.zeros((count, m)), np.zeros((count, n))
    l[:, :2], u[:, [0, 2]], lb[:, 0], ub[:, 1] = rows[:, :2], rows[:, [0, 2]], x[:, 0], x[:, 1]
    y[:, :3], z[:, :2] = (rng.uniform(MARGIN, 1, (count, len(s))) * s for s in ([1, -1, 1], [-1, 1]))
    u[:, 1], l[:, -1] = np.inf, -np.inf
    q = -(np.einsum("bij,bj->bi", P, x) + np.einsum("bij,bi->bj", A, y) + z)
    return dict(zip(NAMES, (P, q, A, l, u, lb, ub), strict=True))


def nonsmooth_batch(count, seed=0):
    """`smooth_batch` with soft rows: 3 is at its kink and 4 beyond, the equality 5 at its kink and 6 beyond,
    and the rest inside. An l1 term holds variable 2 at its centre."""
    arrays, rng = smooth_batch(count, 10, 9, seed), np.random.default_rng(seed + 1)
    x = pf.solve(**arrays, eps_abs=1e-12).x
    rows = np.einsum("bij,bj->bi", arrays["A"], x)
    linear, quadratic, past = rng.uniform(0.5, 1.5, (3, count, 9))
    linear[:, :3], quadratic[:, :3] = np.inf, 1
    l, u, y = arrays["l"], arrays["u"], np.zeros((count, 9))
    l[:, 3], l[:, 4], u[:, 4] = rows[:, 3], -np.inf, rows[:, 4] - past[:, 4]
    l[:, 5] = u[:, 5] = rows[:, 5]
    l[:, 6] = u[:, 6] = rows[:, 6] + past[:, 6]
    y[:, [3, 5]] = linear[:, [3, 5]] * [-0.5, 0.4]
    y[:, [4, 6]] = (linear + quadratic * past)[:, [4, 6]] * [1, -1]
    l1, away = rng.uniform(0.5, 1.5, (2, count, 10))
    away *= rng.choice([-1, 1], away.shape) * (np.arange(10) != 2)
    z = l1 * np.where(away, np.sign(away), 0.3)
    arrays["q"] -= np.einsum("bij,bi->bj", arrays["A"], y) + z
    return arrays | {"l1": l1, "l1_center": x - away, "linear": linear, "quadratic": quadratic}


def keywords_of(arrays):
    """With `soft` in place of its two weights."""
    weights = {name: arrays[name] for name in ("linear", "quadratic") if name in arrays}
    others = {name: array for name, array in arrays.items() if name not in weights}
    return others | {"soft": pf.Soft(**weights)} if weights else others


def flat_gradients(found):
    """By the names that `keywords_of` takes, without theta's."""
    named = {name: getattr(found, name) for name in (*NAMES, "G", "h", "l1", "l1_center")}
    named |= vars(found.soft) if found.soft else {}
    return {name: gradient for name, gradient in named.items() if gradient is not None}


def nearby_batch(count, varying, seed=0):
    """One instance, with the arrays in `varying` moved a little for each of `count`."""
    rng = np.random.default_rng(seed)
    arrays = {name: array[0] for name, array in smooth_batch(1, seed=seed).items()}
    move = 1 + 1e-3 * rng.normal(size=count)
    for name in varying:
        arrays[name] = np.multiply.outer(move, arrays[name])
    if ("l" in varying) != ("u" in varying):
        arrays["l"][..., 0] -= 1
    return arrays


def seeds_for(result, seed=1):
    rng = np.random.default_rng(seed)
    return {f"d{part}": rng.normal(size=getattr(result, part).shape) for part in "xyz"}


def direction(name, arrays, rng):
    """A random change of one array. P stays symmetric, and an equality's bounds move together."""
    change = rng.normal(size=arrays[name].shape)
    if name == "P":
        return {"P": change + change.swapaxes(-1, -2)}
    if name in ("l", "u") and arrays["l"].shape == arrays["u"].shape:
        return {"l": change * (arrays["l"] == arrays["u"]), "u": change * (arrays["l"] == arrays["u"])} | {
            name: change
        }
    return {name: change}


def central_difference(arrays, changes, seeds, step=1e-5):
    def loss(sign):
        moved = {name: array + sign * step * changes.get(name, 0) for name, array in arrays.items()}
        r = pf.solve(**moved, eps_abs=1e-12, eps_rel=1e-13, method="newton")
        assert np.all(r.ok)
        return sum((seed * getattr(r, name[1])).sum() for name, seed in seeds.items())

    return (loss(1) - loss(-1)) / (2 * step)
