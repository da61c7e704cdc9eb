"""A controller's step in PyTorch and JAX, against `Controller.step`, differences and closed forms."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import proxflock as pf
from array_kinds import framework
from mpc_models import BASE, BOXED, FEATURES, INF, X0, A, B, C, N
from proxflock.mpc import Cones, Controller, NonlinearController, Stages
from test_mpc_cones import MIXED, THRUST
from test_mpc_cones import MODELS as CONIC

pytestmark = pytest.mark.filterwarnings("ignore:Q. it is not symmetric")
TIGHT = {"eps_abs": 1e-10, "eps_rel": 1e-11, "threads": 1}
MODELS = {name: BOXED | terms for name, terms in FEATURES.items()}
MODELS |= {f"cones, {name}": BASE | terms for name, terms in CONIC.items()}
EVERYTHING = BOXED | {
    "c": Stages(np.outer(np.linspace(0, 1, N), [0.05, -0.02, 0.1])),
    "Q_final": [3.0, 2.0, 1.0],
    "R_rate": 0.2,
    "x_ref": 0.1 * X0[::-1],
    "u_ref": [0.2, -0.1],
    "x_cost": [0.1, -0.2, 0.0],
    "u_cost": 0.05,
    "du_min": [-0.7, -0.9],
    "x_max": [INF, 0.4, INF],
    "C": C,
    "D": [[0.3, 0.0], [0.1, -0.2]],
    "y_min": -0.3,
    "y_soft": pf.Soft(0.2, [3.0, 1.0]),
    "cones": Cones([3], D=THRUST.D, h=[1.05, 0, 0]),
}


class Torch:
    def __init__(self, place):
        self.torch = framework("torch") if place == "cuda" else pytest.importorskip("torch")
        self.place, self.step, self.xp = place, pf.torch.step, self.torch

    def array(self, values, dtype="float64"):
        return self.torch.tensor(np.array(values, dtype), device=self.place)

    def read(self, array):
        return array.detach().cpu().numpy()

    def gradients(self, loss, values):
        leaves = [self.array(array).requires_grad_() for array in values]
        return list(map(self.read, self.torch.autograd.grad(loss(*leaves), leaves)))

    def loop(self, mpc, x, steps, **arrays):
        """The inputs of a closed loop, whose plant is A and B."""
        start, inputs = None, []
        for _ in range(steps):
            u, _, _, _, start = self.step(mpc, x, start, **arrays)
            x = x @ self.array(A.T) + u @ self.array(B.T)
            inputs.append(u)
        return self.torch.stack(inputs, -2)


class Jax:
    def __init__(self, place):
        self.jax = framework("jax") if place == "cuda" else pytest.importorskip("jax")
        self.device = self.jax.devices("gpu" if place == "cuda" else "cpu")[0]
        self.step, self.xp, self.read = pf.jax.step, self.jax.numpy, np.asarray

    def array(self, values, dtype="float64"):
        return self.xp.asarray(np.array(values, dtype))

    def gradients(self, loss, values):
        found = self.jax.jit(self.jax.grad(lambda leaves: loss(*leaves)))(list(map(self.array, values)))
        return list(map(self.read, found))

    def loop(self, mpc, x, steps, **arrays):
        def advance(carry, _):
            u, _, _, _, start = self.step(mpc, *carry, **arrays)
            return (carry[0] @ A.T + u @ B.T, start), u

        shapes = self.jax.eval_shape(lambda: self.step(mpc, x, **arrays).start)
        fresh = self.jax.tree.map(self.xp.zeros_like, shapes)
        return self.xp.moveaxis(self.jax.lax.scan(advance, (x, fresh), length=steps)[1], 0, -2)


@pytest.fixture(params=["cpu", "cuda"])
def place(request):
    return request.param


@pytest.fixture
def in_torch(place):
    return Torch(place)


@pytest.fixture
def in_jax(place):
    kind = Jax(place)
    with kind.jax.enable_x64(True), kind.jax.default_device(kind.device):
        yield kind


@pytest.fixture(params=["torch", "jax"])
def kind(request, place):
    return request.getfixturevalue(f"in_{request.param}")


def converted(given, convert):
    """The arrays within these keywords, each as `convert` makes it."""
    if isinstance(given, dict):
        return {name: converted(part, convert) for name, part in given.items() if name != "horizon"}
    if dataclasses.is_dataclass(given):
        parts = {name: part for name, part in vars(given).items() if name != "sizes"}
        return dataclasses.replace(given, **converted(parts, convert))
    return None if given is None else convert(given)


def leaves_of(model):
    leaves = []
    converted(model, lambda array: leaves.append(np.array(array, float)) or array)
    return leaves


def with_leaves(model, leaves):
    rest = iter(leaves)
    return converted(model, lambda _: next(rest))


def assert_same_steps(kind, mpc, peer, states, **arrays):
    """Steps from each of the states in turn. Returns the statuses."""
    start, statuses = None, []
    for x0 in states:
        found = kind.step(mpc, kind.array(x0), start, warn=False, **arrays)
        expected = peer.step(x0, out=peer.empty_step(len(x0)), wait=False)
        assert_array_equal(kind.read(found.status), expected.status)
        for name in ("u", "inputs", "states"):
            assert_allclose(kind.read(getattr(found, name)), getattr(expected, name), atol=2e-6, err_msg=name)
        start = found.start
        statuses.append(list(expected.status))
    return statuses


def bare():
    return Controller(np.eye(3), np.ones((3, 2)), 1, 1, N, **TIGHT)


@pytest.mark.parametrize("name", MODELS)
def test_a_step_is_the_controllers_with_its_own_arrays_or_given_ones(name, in_torch):
    model = MODELS[name]
    for mpc, arrays in [(Controller(**model, **TIGHT), {}), (bare(), converted(model, in_torch.array))]:
        assert_same_steps(in_torch, mpc, Controller(**model, **TIGHT), [X0, 0.8 * X0], **arrays)


def test_a_scenario_without_a_solution_gets_the_controllers_input(kind):
    model = BOXED | {"du_min": -0.6, "x_max": [INF, 0.4, INF], "c": 0.01, "u_soft": pf.Soft([INF, 5])}
    lost = X0 + np.diag([np.nan, 3, 0])
    mpc = Controller(**model, **TIGHT)
    statuses = assert_same_steps(kind, mpc, Controller(**model, **TIGHT), [lost, X0, lost, lost, X0])
    assert statuses[2] == [pf.Status.INVALID_DATA, pf.Status.RELAXED, pf.Status.SOLVED]


@pytest.mark.parametrize(
    ("terms", "status"),
    [
        ({"u_min": 0.5, "du_max": 0.1}, pf.Status.INFEASIBLE),
        ({"Q": 0, "R": 0, "u_cost": 1, "u_min": -INF}, pf.Status.UNBOUNDED),
        ({"R": -5}, pf.Status.NONCONVEX),
        ({"max_iterations": 1, "method": "interior"}, pf.Status.ITERATION_LIMIT),
    ],
)
def test_other_outcomes_are_the_controllers(terms, status, device):
    mpc, peer = (Controller(**BOXED | terms, form="sparse", device=device) for _ in range(2))
    assert assert_same_steps(Torch("cpu"), mpc, peer, [X0]) == [3 * [status]]


def test_the_start_saves_steps(device):
    """Within this limit the cones are solved from a start, and not from cold."""
    step = Torch("cpu").step
    exact, hasty = (Controller(**BASE, cones=THRUST, max_iterations=most, device=device) for most in (100, 4))
    first = step(exact, X0)
    warm, cold = (step(hasty, first.states[:, 1], start, warn=False) for start in (first.start, None))
    assert warm.status.tolist() == 3 * [pf.Status.SOLVED]
    assert cold.status.tolist() == 3 * [pf.Status.ITERATION_LIMIT]


def test_gradients_of_a_closed_loop_agree_with_differences_of_the_controller(kind):
    rng = np.random.default_rng(3)
    steps, values = 3, [X0, *leaves_of(EVERYTHING)]
    seed = rng.normal(size=(len(X0), steps, 2))

    def simulated(x0, *leaves):
        mpc = Controller(**with_leaves(EVERYTHING, leaves), horizon=N, **TIGHT)
        run = mpc.simulate(x0, steps, plant=pf.mpc.Plant(A, B, 0))
        assert run.ok.all()
        return (run.u * seed).sum()

    def loss(x0, *leaves):
        return (kind.loop(bare(), x0, steps, **with_leaves(EVERYTHING, leaves)) * kind.array(seed)).sum()

    for k, gradient in enumerate(kind.gradients(loss, values)):
        way = rng.normal(size=values[k].shape)
        ends = [simulated(*values[:k], values[k] + h * way, *values[k + 1 :]) for h in (1e-5, -1e-5)]
        assert (gradient * way).sum() == pytest.approx((ends[0] - ends[1]) / 2e-5, abs=2e-4, rel=1e-4), k
        assert gradient.any(), k


def test_gradients_without_bounds_are_those_of_the_riccati_recursion(kind):
    def riccati(x, A, B, Q, R):
        Q, R = (Q + Q.T) / 2, (R + R.T) / 2
        cost, gains = Q, []
        for _ in range(N):
            gains.append(kind.xp.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ A))
            cost = Q + A.T @ cost @ (A - B @ gains[-1])
        u = -x @ gains[-1].T
        return (u**2).sum() + (x + x @ A.T + u @ B.T).sum()

    def stepped(x, A, B, Q, R):
        step = kind.step(bare(), x, A=A, B=B, Q=Q, R=R)
        return (step.u**2).sum() + step.states[:, :2].sum()

    values = [X0, A, B, BASE["Q"], BASE["R"]]
    for found, expected in zip(kind.gradients(stepped, values), kind.gradients(riccati, values), strict=True):
        assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_smoothing_gives_an_input_on_its_bound_a_gradient(kind):
    def first_input(smoothing):
        return lambda x_ref: kind.step(mpc, [0.0], x_ref=x_ref, smoothing=smoothing).u[0]

    # The cost is (u - x_ref)^2 - k log(1 - u), whose least point has 2 (x_ref - u) (1 - u) = k.
    mpc, reference, k = Controller([[1]], [[1]], 1, 0, 1, u_max=1), 1.5, 0.1
    expected = (1 - (reference - 1) / np.sqrt((reference - 1) ** 2 + 2 * k)) / 2
    assert kind.read(first_input(k)(reference)) == pytest.approx(1, abs=1e-7)
    assert kind.gradients(first_input(k), [reference]) == pytest.approx([expected], abs=1e-5)
    assert kind.gradients(first_input(0), [reference]) == pytest.approx([0], abs=1e-8)


def test_an_unsolved_scenario_warns_and_spoils_no_shared_gradient(in_torch):
    def gradients(x0, B):
        def loss(*arrays):
            return in_torch.step(mpc, x0, B=B, **dict(zip(["A", "Q", "x_ref"], arrays, strict=True))).u.sum()

        return in_torch.gradients(loss, [A, BASE["Q"], [0.1, 0, 0]])

    mpc = Controller(**BOXED, x_max=[INF, 0.4, INF])
    with pytest.warns(pf.torch.UnsolvedWarning, match="3 of 4"):
        found = gradients([X0[2], [np.nan, 0, 0], [0, 3, 0], X0[2]], [B, B, B, np.nan * B])
    for with_others, alone in zip(found, gradients(X0[2], B), strict=True):
        assert_allclose(with_others, alone, atol=1e-6)
        assert alone.any()


def test_it_changes_nothing_in_the_controller_and_follows_its_changes(in_torch):
    mpc = Controller(**BOXED, du_max=0.3, **TIGHT)
    mpc.step(-X0)
    before = pickle.dumps(mpc)
    given = {"u_max": None, "du_max": [None, 0.2], "x_ref": 0.3}
    assert_same_steps(in_torch, mpc, Controller(**BOXED | given, **TIGHT), [X0, X0], **given)
    assert pickle.dumps(mpc) == before
    model = BOXED | {"du_max": 0.3}
    for change, make in [({}, dict), ({"R": 1}, mpc.update), ({"x_ref": 1}, lambda **k: mpc.step(X0, **k))]:
        make(**change)
        model |= change
        assert_same_steps(in_torch, mpc, Controller(**model, **TIGHT), [X0])


def test_the_last_input_may_be_given_and_a_start_may_be_of_other_bounds(in_torch):
    mpc = Controller(**BOXED, du_min=-0.1, du_max=0.1)
    first = in_torch.step(mpc, in_torch.array(X0[0]), u_prev=[0.5, 0.4])
    second = in_torch.step(mpc, in_torch.array(X0[0]), first.start, x_max=9)
    assert_allclose([in_torch.read(step.u) for step in (first, second)], [[0.4, 0.3], [0.3, 0.2]], atol=1e-7)


def test_the_answers_have_the_type_of_the_state(kind):
    root = np.array([[0.7], [0.3], [-1.1]], np.float32)  # Rounding leaves its square indefinite.
    mpc = Controller(**BOXED | {"Q": root @ root.T})
    for dtype in ("float32", "float64"):
        found = kind.step(mpc, kind.array(X0, dtype), Q=kind.array(root @ root.T, "float32"))
        assert {kind.read(part).dtype.name for part in (*found[:3], *found.start)} == {dtype}
        assert_allclose(kind.read(found.u), mpc.step(X0).u, atol=1e-4)


def test_vmap_is_a_batch(kind):
    mpc, limits = Controller(**BOXED, du_min=-0.6), np.array([0.2, 0.4, 0.6])
    vmap = kind.torch.func.vmap if isinstance(kind, Torch) else kind.jax.vmap
    mapped = vmap(lambda x0, limit: kind.step(mpc, x0, u_max=limit, warn=False).states)
    expected = Controller(**BOXED | {"u_max": np.c_[limits, limits]}, du_min=-0.6).step(X0).states
    assert_allclose(kind.read(mapped(kind.array(X0), kind.array(limits))), expected, atol=1e-6)


def test_jax_saves_the_answers_but_not_the_bounds_of_the_qp():
    jax = pytest.importorskip("jax")
    mpc, x0 = Controller(**BOXED, x_max=[INF, 0.4, INF]), jax.numpy.asarray(0.3 * X0)
    y = pf.jax.step(mpc, x0).start.y
    pull_back = jax.vjp(lambda x0: pf.jax.step(mpc, x0).u, x0)[1]
    assert [saved.shape for saved in jax.tree.leaves(pull_back)].count(y.shape) == 1
    backward = str(jax.make_jaxpr(pull_back)(x0[:, :2]))
    assert "kind='gradients'" in backward and "kind='solve'" not in backward


def test_the_jacobian_in_the_state_is_the_gain(in_torch):
    mpc, func = Controller(**BOXED, x_max=[INF, 0.4, INF], **TIGHT), in_torch.torch.func
    for jacobian in (func.jacrev, func.jacfwd):
        found = func.vmap(jacobian(lambda x0: in_torch.step(mpc, x0).u))(in_torch.array(0.3 * X0))
        assert_allclose(in_torch.read(found), mpc.gain(mpc.step(0.3 * X0)), atol=1e-6)


def test_a_step_keeps_nothing_of_the_transform_or_the_precision_of_the_one_before(in_torch, in_jax):
    mpc, func = Controller(**BOXED, **TIGHT), in_torch.torch.func
    x0, gain = 0.1 * X0[0], mpc.gain(mpc.step(0.1 * X0[0]))
    hessian = func.hessian(lambda x0: in_torch.step(mpc, x0).u.square().sum())(in_torch.array(x0))
    assert_allclose(in_torch.read(hessian), 2 * gain.T @ gain, atol=1e-6)
    jacobian = func.jacrev(lambda x0: in_torch.step(mpc, x0).u)(in_torch.array(x0))
    assert_allclose(in_torch.read(jacobian), gain, atol=1e-6)
    with in_jax.jax.enable_x64(False):
        assert_allclose(in_jax.step(mpc, x0).u, gain @ x0, atol=1e-5)
    found = in_jax.step(mpc, x0)
    assert_allclose(found.u, gain @ x0, atol=1e-10, rtol=0)
    assert all(part.size for part in found.start)


def test_a_list_may_hold_the_frameworks_own_numbers(kind):
    def first_input(limit):
        return kind.step(mpc, [0.0, 0.0], x_max=[None, limit]).u[0]

    mpc = Controller(np.eye(2), [[1], [2]], 1, 0, 1, x_ref=9)
    assert kind.gradients(first_input, [1.0]) == pytest.approx([0.5], abs=1e-7)


def test_a_closed_loop_compiles_whole_and_follows_an_update(in_torch):
    mpc = Controller(**BOXED | {"horizon": 2}, x_max=0.4, x_soft=pf.Soft(quadratic=1))

    def loss(x0, Q, reference, weight):
        arrays = {"Q": Q, "x_ref": Stages(reference), "x_soft": pf.Soft(quadratic=weight), "warn": False}
        first = pf.torch.step(mpc, x0, u_max=[None, 0.5], **arrays)
        return pf.torch.step(mpc, first.states[:, 1], first.start, u_max=[None, 0.5], **arrays).u.sum()

    def assert_compiled_is_eager():
        values = [X0, [2.0, 1.0, 0.5], 0.1 * X0[:2], 2.0]
        found = in_torch.gradients(compiled, values)
        for one, expected in zip(found, in_torch.gradients(loss, values), strict=True):
            assert_allclose(one, expected, atol=1e-7)
        return found[1]

    compiled = in_torch.torch.compile(loss, fullgraph=True, backend="aot_eager")
    before = assert_compiled_is_eager()
    mpc.update(R=1)
    assert abs(assert_compiled_is_eager() - before).max() > 1e-3


def test_the_smoothing_may_change_between_compiled_steps(in_torch):
    def first_input(x0, k):
        return pf.torch.step(mpc, x0, smoothing=k, warn=False).u[0]

    mpc = Controller([[1]], [[1]], 1, 0, 1, u_max=1)
    compiled = in_torch.torch.compile(first_input, fullgraph=True, backend="aot_eager")
    for k in (0.1, 0.3):  # The least point of (x0 + u)^2 - k log(1 - u).
        found = in_torch.gradients(lambda x0, k=k: compiled(x0, k), [[-1.5]])[0]
        assert found == pytest.approx([(0.5 / np.sqrt(0.25 + 2 * k) - 1) / 2], abs=1e-5)


def test_the_controllers_device_solves_tensors_of_the_host(device):
    mpc = Controller(**BOXED, device=device)
    assert_same_steps(Torch("cpu"), mpc, Controller(**BOXED), [X0, 0.8 * X0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mpc": NonlinearController(print, [1, 1, 1], 1, N)}, "mpc: expected a linear Controller"),
        ({"mpc": Controller(**BOXED, time_limit=1)}, "time_limit: "),
        ({"mpc": Controller(**BASE, cones=MIXED), "cones": MIXED}, "cones.C: .* a cone without states"),
        ({"mpc": Controller(**BASE, C=0 * C, D=np.eye(2)), "C": C}, "C: .* an output without states"),
        ({"x_reff": 1}, "x_reff: no such argument; did you mean 'x_ref'"),
        ({"x0": X0[:, :2]}, r"x0: expected \(3,\)"),
        ({"x0": None}, "x0: it is required"),
        ({"x0": Stages(X0)}, "x0: it cannot vary by stage"),
        ({"Q": np.ones((2, 3, 3))}, "x0: expected 2 scenarios, as in Q"),
        ({"Q": 1j}, "Q: expected"),
        ({"y_max": 1}, "y_max: it needs C or D"),
        ({"warm_start": pf.Start(X0)}, "warm_start: expected the `start` of a step"),
        ({"warm_start": pf.mpc.StepStart(*5 * [np.zeros((2, 2))])}, "warm_start: expected that of"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        Torch("cpu").step(**{"mpc": bare(), "x0": X0} | arguments)
