import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from complexes import Error
from remap import MacField, trace
from tests.remap.mac.staggered import ORIGIN, PAPER, SHAPE, SPACING, all_sides, inside, probes, sampled, solenoidal

ORDERS = {"rk2": 2, "rk3": 3, "rk4": 4, "implicit_midpoint": 2}
MATRIX = np.array([[0.2, -1, 0.1], [1, -0.1, 0.3], [-0.2, -0.3, -0.1]])

dims = pytest.mark.parametrize("dim", [2, 3])


def linear(matrix):
    """The field `matrix @ x` in the box [-2, 2]^dim, which every scheme reproduces."""
    dim = len(matrix)
    spacing = [4 / n for n in SHAPE[:dim]]
    return MacField(sampled(lambda *x: np.tensordot(matrix, x, 1), SHAPE[:dim], spacing, [-2] * 3), spacing, origin=-2)


def stirring(dim, kind, scheme="C1", seed=0):
    arrays = solenoidal(SHAPE[:dim], all_sides(kind, dim), seed=seed)
    return MacField(arrays, SPACING[:dim], origin=ORIGIN[:dim], scheme=scheme, boundary=kind)


def wind(velocity, boundary="open", dtype=float):
    arrays = np.full((5, 4), velocity[0], dtype), np.full((4, 5), velocity[1], dtype)
    return MacField(arrays, 0.25, boundary=boundary)


@dims
@pytest.mark.parametrize("method", ORDERS)
@pytest.mark.parametrize("duration", [2, -2])
@pytest.mark.parametrize("steady", [True, False])
def test_orders_of_accuracy(dim, method, duration, steady):
    matrix = MATRIX[:dim, :dim]
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (200, dim))
    # With the speed rising linearly to twice its first value, the flow is that of 1.5 times the duration.
    exact = points @ expm(duration * (1 if steady else 1.5) * matrix).T
    end = None if steady else linear(2 * matrix)
    results = [trace(linear(matrix), points, duration, steps=n, method=method, end_field=end) for n in (32, 64)]
    errors = [np.abs(result.points - exact).max() for result in results]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(ORDERS[method], abs=0.1)
    assert errors[1] < (3 / 64) ** ORDERS[method]


@dims
def test_two_time_levels_against_scipy_and_back_again(dim):
    first, last = stirring(dim, "periodic"), stirring(dim, "periodic", seed=1)
    points = inside(first, 5)

    def velocity(t, x):
        x = x.reshape(-1, dim)
        return ((1 - t / 0.1) * first(x) + t / 0.1 * last(x)).ravel()

    expected = solve_ivp(velocity, (0, 0.1), points.ravel(), rtol=1e-9, atol=1e-9).y[:, -1].reshape(-1, dim)
    forth = trace(first, points, 0.1, steps=200, end_field=last, wrap=False)
    np.testing.assert_allclose(forth.points, expected, atol=1e-6)
    np.testing.assert_allclose(trace(last, forth, -0.1, steps=200, end_field=first), points, atol=1e-6)


@pytest.mark.parametrize("scheme", PAPER)
def test_the_implicit_rule_preserves_area_and_retraces_its_steps(scheme):
    field = stirring(2, "periodic", scheme)
    points = inside(field, 100)

    def area_error(method):
        def flow(x):
            return trace(field, x, 0.02, steps=4, method=method, wrap=False).points

        jacobian = np.stack([(flow(points + h) - flow(points - h)) / 2e-7 for h in 1e-7 * np.eye(2)], axis=2)
        return np.abs(np.linalg.det(jacobian) - 1).max()

    assert area_error("implicit_midpoint") < 1e-6 < 1e-4 < area_error("rk2")
    forth = trace(field, points, 0.05, steps=10, method="implicit_midpoint")
    np.testing.assert_allclose(trace(field, forth, -0.05, steps=10, method="implicit_midpoint"), points, atol=1e-11)


def test_the_implicit_rule_converges_or_says_so():
    field = stirring(2, "wall", "C1i")
    with pytest.raises(Error, match=r"did not converge.*more steps"):
        trace(field, inside(field), 1, steps=2, method="implicit_midpoint")
    checkers = (-1.0) ** np.indices((9, 9)).sum(axis=0)
    rough = MacField((np.diff(checkers, axis=1), -np.diff(checkers, axis=0)), 1, scheme="C0i", boundary="periodic")
    result = trace(rough, inside(rough), 1, method="implicit_midpoint")
    assert result.steps > trace(rough, inside(rough), 1).steps
    again = trace(rough, inside(rough), 1, steps=result.steps, method="implicit_midpoint")
    np.testing.assert_array_equal(result.points, again.points)


@dims
@pytest.mark.parametrize("scheme", [*PAPER, "linear"])
@pytest.mark.parametrize(("method", "steps"), [("rk4", None), ("rk4", 2), ("rk2", 1), ("implicit_midpoint", None)])
def test_no_particle_crosses_a_wall(dim, scheme, method, steps):
    field = stirring(dim, "wall", scheme)
    result = trace(field, probes(field, 200)[:400], 0.3, steps=steps, method=method, paths=True)
    low, high = np.transpose(field.bounds)
    assert not result.left.any()
    assert ((result.paths >= low) & (result.paths <= high)).all()
    off_the_walls = result.paths[:, :200]
    assert ((off_the_walls > low) & (off_the_walls < high)).all()


@pytest.mark.parametrize("method", ORDERS)
@pytest.mark.parametrize("sign", [1, -1])
def test_particles_that_leave_stop_at_the_boundary(method, sign):
    points = np.random.default_rng(0).random((1000, 2))
    velocity = np.array([1, -0.5])
    result = trace(wind(sign * velocity), points, sign * 0.6, method=method, paths=True)
    times = np.minimum(np.minimum(1 - points[:, 0], 2 * points[:, 1]), 0.6)
    np.testing.assert_array_equal(result.left, times < 0.6)
    np.testing.assert_allclose(result.elapsed, sign * times, atol=1e-14)
    expected = points + np.minimum(np.linspace(0, 0.6, result.steps + 1)[:, None], times)[..., None] * velocity
    np.testing.assert_allclose(result.paths, expected, atol=1e-14)
    np.testing.assert_array_equal(result.paths[-1], result.points)
    assert repr(result) == f"Trace(1000 particles, 5 steps, {(times < 0.6).sum()} left the grid)"


def test_the_time_of_leaving_is_second_order():
    points = np.column_stack([np.linspace(1, 1.9, 50), np.zeros(50)])
    for steps in (10, 100):
        result = trace(linear(np.diag([1.0, -1])), points, 1, steps=steps)
        assert np.abs(result.elapsed - np.log(2 / points[:, 0])).max() < 0.5 / steps**2


def test_sliding_along_an_open_side_is_not_leaving():
    assert not trace(wind((1, 0)), [[0, 0], [0, 1]], 0.9).left.any()


def test_periodic_positions_wrapped_or_not():
    field = wind((1, -2), "periodic")
    np.testing.assert_allclose(trace(field, [[0.5, 0.5]], 3.2), [[0.7, 0.1]])
    np.testing.assert_allclose(trace(field, [[0.5, 0.5]], 3.2, wrap=False), [[3.7, -5.9]])


def test_levels_in_different_precisions():
    result = trace(wind((1, 0), dtype=np.float32), [[0, 0]], 0.5, end_field=wind((0, 2)))
    np.testing.assert_allclose(result.points, [[0.25, 0.5]])


def test_no_time_moves_nothing():
    field = stirring(3, "wall")
    np.testing.assert_array_equal(trace(field, inside(field), 0).points, inside(field))


def test_the_order_and_number_of_particles_do_not_matter():
    arrays = solenoidal((40, 40, 40), all_sides("open", 3))
    field = MacField(arrays, SPACING, scheme="C0")
    points = inside(field, 20_000)
    together, few = trace(field, points, 0.1), trace(field, points[::-97], 0.1)
    assert few.left.any()
    np.testing.assert_array_equal(together.left[::-97], few.left)
    np.testing.assert_allclose(together.points[::-97], few.points, atol=1e-12)
