"""A speed that is ok is right to its error, where the terms are hard to sample.

In SciPy, the steep orbit must fall short at speed − error, and overshoot at speed + error.
"""

from functools import cache, partial
from math import exp, log, sqrt, tanh

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxwave as jw
from jaxwave.phase.shooting import phase_plane

slow = pytest.mark.slow
GAUSS, LORENTZ = "exp(-(({x}-a)/s)^2)", "1/(1+(({x}-a)/s)^2)"
CUT_OFFS = {
    "step(u-eps)": lambda u, eps: 1.0,
    "u/(u+eps)": lambda u, eps: u / (u + eps),
    "tanh(u/eps)": lambda u, eps: tanh(u / eps),
}


def follow(speed, terms, start, far_field=0.0, pace=lambda u, w: 1.0, ceiling=1.0):
    """The orbit of (log u, p / u, w), where terms(u, w) = (D, f / u, g), until it escapes.

    Steps are at most 0.2 in a time that `pace` slows down, so none passes over a feature.
    """

    def field(_, state):
        u, ratio, w = exp(min(state[0], 9)), state[1], state[2]
        diffusion, growth, rate = terms(u, w)
        bend = (speed - ratio) * ratio - diffusion * growth
        return pace(u, w) * np.array([ratio, bend, diffusion * rate / speed])

    def over(_, state):
        return state[0] - log(ceiling)

    def under(_, state):
        return state[1]

    over.terminal = under.terminal = True
    diffusion, growth, _ = terms(0.0, far_field)
    state = [log(start), (speed + sqrt(speed**2 - 4 * diffusion * growth)) / 2, far_field]
    options = {"events": (over, under), "max_step": 0.2, "rtol": 3e-14, "atol": 1e-15}
    return solve_ivp(field, (0, 1e4), state, "DOP853", **options)


def assert_honest(result, *orbit, **options):
    assert result.status == "ok" and result.error < 2e-8 * result.speed
    # SciPy's own orbits are good to about this.
    error = result.error + 1e-12
    for sign, event in ((1, 0), (-1, 1)):
        assert len(follow(result.speed + sign * error, *orbit, **options).t_events[event])


@cache
def cut_off_model(form, with_resident=False):
    resident = {"resident": "-u*w", "far_field": 1} if with_resident else {}
    return jw.Model.from_expressions("1", f"u*(1-u)*({form})", **resident)


@pytest.mark.parametrize(
    ("form", "with_resident"),
    [
        ("step(u-eps)", False),
        pytest.param("step(u-eps)", True, marks=slow),
        pytest.param("u/(u+eps)", False, marks=slow),
        pytest.param("u/(u+eps)", True, marks=slow),
        pytest.param("tanh(u/eps)", False, marks=slow),
    ],
)
def test_cut_offs_far_down_the_tail(solve, form, with_resident):
    model = cut_off_model(form, with_resident)
    for eps in (1e-2, 1e-12, 1e-40, 1e-99, 1e-120, 1e-200, 1e-280):
        result = solve(model, {"eps": eps})
        if eps < 1e-100 and result.status == "unresolved":
            continue

        def terms(u, w, eps=eps):
            return 1.0, (u > 0) * (1 - u) * CUT_OFFS[form](u, eps), 0.0

        # Below a step the orbit is p = c u exactly.
        assert_honest(result, terms, eps if form.startswith("step") else 1e-14 * eps)
    if form.startswith("step"):
        assert solve(model, {"eps": 1e-12}).speed == pytest.approx(1.98635614, abs=1e-8)


@slow
def test_faster_growth_in_a_stretch_of_the_far_tail(solve):
    model = jw.Model.from_expressions("1", "u*(1-u)*(1 + 3*exp(-((log(u+1e-300)-x0)/20)^2))")
    for x0 in (-50, -150):

        def terms(u, w, x0=x0):
            return 1.0, (1 - u) * (1 + 3 * exp(-(((log(u + 1e-300) - x0) / 20) ** 2))), 0.0

        result = solve(model, {"x0": x0})
        if result.ok or x0 == -50:
            assert_honest(result, terms, exp(x0 - 130))


def spike_points(count, narrowest):
    """Spikes that add about 1e-3 to 0.1 to an integral of their term, or that dent it."""
    random = np.random.default_rng(count)
    for width in np.geomspace(3e-2, narrowest, count):
        height = 10 ** random.uniform(-3, -1) / width if random.random() < 0.7 else -0.9
        yield {"a": random.uniform(0.05, 0.95), "s": width, "A": height}


def bump(x, point, shape):
    square = ((x - point["a"]) / point["s"]) ** 2
    return point["A"] * (exp(-square) if shape == GAUSS else 1 / (1 + square))


@slow
@pytest.mark.parametrize("shape", [GAUSS, LORENTZ], ids=["Gaussian", "Lorentzian"])
def test_narrow_spikes(solve, shape):
    spike = "A*" + shape.format(x="u")
    model = jw.Model.from_expressions(
        f"1 + in_D*{spike}", f"u*(1-u)*(1+6*u)*(1 + (1-in_D)*{spike})"
    )
    for index, point in enumerate(spike_points(20, 1e-6)):

        def terms(u, w, point=point):
            # Only the product D f matters to the speed.
            return 1.0, (1 - u) * (1 + 6 * u) * (1 + bump(u, point, shape)), 0.0

        def pace(u, w, point=point):
            return abs(u - point["a"]) + point["s"]

        assert_honest(solve(model, point | {"in_D": index % 2}), terms, 1e-14, pace=pace)


@slow
@pytest.mark.parametrize("variable", ["u", "w"])
def test_narrow_spikes_with_residents(solve, variable):
    factor = {term: f"(1 + in_{term}*A*{GAUSS.format(x=variable)})" for term in "Dfg"}
    model = jw.Model.from_expressions(
        f"(1-w/2)*{factor['D']}",
        f"u*(1-u)*(1+6*u)*{factor['f']}",
        resident=f"-5*u*w*{factor['g']}",
        far_field=1,
    )
    for index, point in enumerate(spike_points(18, 1e-6)):
        chosen = np.arange(3) == index % 3
        result = solve(
            model, point | dict(zip(("in_D", "in_f", "in_g"), 1.0 * chosen, strict=True))
        )
        if point["s"] < 3e-4 and result.status == "unresolved":
            continue

        def terms(u, w, point=point, chosen=chosen):
            plain = np.array([1 - w / 2, (1 - u) * (1 + 6 * u), -5 * u * w])
            return plain * (1 + chosen * bump(u if variable == "u" else w, point, GAUSS))

        def pace(u, w, point=point):
            return abs((u if variable == "u" else w) - point["a"]) + point["s"]

        assert_honest(result, terms, 1e-14, far_field=1.0, pace=pace)


@slow
def test_a_jump_in_a_resident_which_the_tangents_miss(solve):
    model = jw.Model.from_expressions(
        "1", "u*(1-u)*(0.3 + b*step(a-w))", resident="-3*u*w", far_field=1
    )
    for a, b in [(0.5, 10), (0.9, 3), (0.95, 30), (0.99, 300)]:

        def terms(u, w, a=a, b=b):
            return 1.0, (1 - u) * (0.3 + b * (w < a)), -3 * u * w

        assert_honest(solve(model, {"a": a, "b": b}), terms, 1e-14, far_field=1.0)


@slow
def test_slow_residents_against_a_tighter_tolerance():
    """Their orbits escape far from the rear, where a correction is hardest to judge."""
    model = jw.Model.from_expressions(
        "(d + u)*(1-w)", "u*(1-u-lam*w)*(r + b*u)", resident="-k*u*w", far_field="nu"
    )
    random = np.random.default_rng(2)
    d, lam, b, k = 10 ** random.uniform([-1, -1, 0, -1.5], [1, 0.4, 1, 0], (1000, 4)).T
    r, nu = random.uniform([-0.3, 0.1], [1, 0.9], (1000, 2)).T
    points = {"d": d, "lam": lam, "b": b, "k": k, "r": r, "nu": nu}
    usual, tight = (
        jax.vmap(lambda point, t=t: jw.speed(model, point, tolerance=t))(points)
        for t in (1e-8, 1e-12)
    )
    # Where both factors of f are negative at the edge, u = −r / b is a stable intermediate state.
    may_split = (r < 0) & (lam * nu > 1)
    assert (usual.ok | may_split & (usual.status == "split-front")).all()
    assert (usual.code == tight.code).all()
    assert (abs(usual.speed - tight.speed) <= usual.error + tight.error)[usual.ok].all()


@slow
def test_an_idle_resident_does_not_change_whether_a_front_splits():
    random = np.random.default_rng(6)
    a, b, c = np.sort(random.uniform(0.02, 0.98, (3, 200)), axis=0)
    # Half have a growing edge.
    points = {"a": np.where(np.arange(200) % 2, a, -1), "b": b, "c": c}
    reaction = "20*u*(1-u)*(u-a)*(u-b)*(u-c)"
    alone, with_resident = (
        jax.vmap(partial(jw.speed, jw.Model.from_expressions("1", reaction, **resident)))(points)
        for resident in ({}, {"resident": "-u*w", "far_field": 1})
    )
    assert alone.ok.sum() > 50 and (alone.status == "split-front").sum() > 50
    assert not with_resident.ok[alone.status == "split-front"].any()
    assert with_resident.ok[alone.ok].mean() > 0.97
    assert not (abs(alone.speed - with_resident.speed) > alone.error + with_resident.error).any()


@slow
def test_a_loose_pulled_orbit_does_not_slip_past_a_weak_intermediate_state(solve):
    model = jw.Model.from_expressions(
        "1 + 1.584*u", "u*(1-u)*(u-a)*(u-a-0.0313)", resident="-k*u*w", far_field=0.5
    )
    for a in np.linspace(0.7, 0.9, 41):
        for k in (0.1183, 1):
            assert solve(model, {"a": a, "k": k}).status == "split-front", (a, k)


@cache
def fuel():
    """Every state without fuel is steady. `phase_plane` is called without the model's checks."""
    model = jw.Model.from_expressions(
        "1", "w*u^m", resident="-w*u^m*(1+b*u)", far_field=4, rear="rear"
    )
    compiled = jax.jit(lambda point: phase_plane(model.at(point), tolerance=1e-8))
    return lambda **point: jax.device_get(compiled(model.point(point)))


@slow
@pytest.mark.parametrize(("m", "speed"), [(2, 3.446384262), (1, 4.0)])
def test_only_the_rear_that_a_conserved_sum_leaves_is_ok(m, speed):
    assert fuel()(m=m, b=0, rear=4).speed == pytest.approx(speed, abs=1e-8)
    for rear in (1, 3.6, 3.996, 4.004, 8):
        assert not fuel()(m=m, b=0, rear=rear).ok, rear


@slow
def test_only_the_rear_that_the_front_leaves_is_ok_where_no_sum_is_conserved():
    def terms(u, w):
        return 1.0, w * u, -w * u**2 * (1 + u)

    low, high = 1.0, 4.0
    while high - low > 1e-11:
        middle = (low + high) / 2
        overshoots = len(follow(middle, terms, 1e-14, far_field=4.0, ceiling=9).t_events[0])
        low, high = (low, middle) if overshoots else (middle, high)
    rear = exp(follow(low, terms, 1e-14, far_field=4.0, ceiling=9).y[0, -1])
    found = fuel()(m=2, b=1, rear=rear)
    assert abs(found.speed - low) <= found.error + 1e-11
    for factor in (0.9, 0.999, 1.001, 1.1):
        assert not fuel()(m=2, b=1, rear=factor * rear).ok, factor


@slow
@pytest.mark.parametrize(
    ("reaction", "resident", "far_field"),
    [
        ("1 - u/K - w/W", "-k*u/K*w", "0.6*W"),
        ("(1 - u/K)*(1 + 20*w/W)", "k*(W*u/K*(1-u/K) - w)", "0"),
        ("(1 - u/K)*(1 + 20*w/W)", "k*(W*u/K - w)", "0"),
    ],
    ids=["consumed", "transient", "produced"],
)
def test_units_do_not_matter(solve, reaction, resident, far_field):
    model = jw.Model.from_expressions(
        "s*(1 - w/W/2)",
        f"r*u*({reaction})",
        resident=f"r*({resident})",
        far_field=far_field,
        rear="K",
    )
    random = np.random.default_rng(1)
    for k in (0.3, 5, 200):
        plain = solve(model, {"k": k, "s": 1, "r": 1, "K": 1, "W": 1})
        for W in (1e-6, 1e-2, 1e3, 1e6):
            s, r, K = 10.0 ** random.choice([-6, -2, 3, 6], 3)
            scaled = solve(model, {"k": k, "s": s, "r": r, "K": K, "W": W})
            miss = abs(scaled.speed / sqrt(s * r) - plain.speed)
            assert miss <= plain.error + scaled.error / sqrt(s * r) < 3e-8 * plain.speed, (k, W)
