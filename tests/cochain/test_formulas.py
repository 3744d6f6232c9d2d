import subprocess
import sys

import numpy as np
import pytest

import cochain
import complexes

X, Y = np.array([0.25, 2.0]), np.array([0.5, -1.0])


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("2*pi^2*cos(pi*x)", 2 * np.pi**2 * np.cos(np.pi * X)),
        ("-x^2 + 2^3^2 - 2**-1", 511.5 - X**2),
        (" −x² × π\n", -(X**2) * np.pi),
        ("atan2(y, x) / hypot(x, y) + ln(e)", np.arctan2(Y, X) / np.hypot(X, Y) + 1),
        ("(x > 0) + (y >= 0) - (0 < x <= 1)", [1, 1]),
        ("where(x < 1, min(x, y), 1e3 % 7)", [0.25, 6]),
        ("y, -x", [Y, -X]),
        ("[[x, y], [y, x]]", [[X, Y], [Y, X]]),
    ],
)
def test_formulas_mean_what_they_say(text, wanted):
    np.testing.assert_allclose(cochain.formula(text)(X, Y), wanted)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("__import__('os')", "unknown function '__import__'"),
        ("x.real", "only numbers"),
        ("[x][0]", "only numbers"),
        ("lambda: 1", "only numbers"),
        ("'x'", "only numbers"),
        ("1j", "only numbers"),
        ("sin(x=1)", "only numbers"),
        ("[[[1]]]", "only numbers"),
        ("t + 1", "unknown name 't'"),
        ("sin(x, y)", "sin takes 1 argument"),
        ("2x", "write products with"),
        ("", "does not parse"),
        ("x # + y", "holds a #"),
        ("9^9^9^9", "not a finite number"),
        ("1/0", "not a finite number"),
        ("9" * 400, "not a finite number"),
        ("-" * 300 + "x", "nests more than 200"),
        ("(" * 1000 + "x" + ")" * 1000, "does not parse"),
        ("x+" * 2000 + "x", "longer than 4000"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused(text, reason):
    with pytest.raises(complexes.Error, match=f"not plain mathematics.*{reason}"):
        cochain.formula(text)


def test_z_on_a_flat_mesh_is_refused():
    with pytest.raises(complexes.Error, match="uses z, but the mesh is 2D"):
        cochain.integrate(complexes.grid((1, 1)), 0, cochain.formula("z"))


MUTATE = """
import random, resource
import cochain, complexes

points = cochain.fields.values.np.full((3, 2), 0.5)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28,) * 2)
rng, refused = random.Random(0), 0
for _ in range(3000):
    text = list(rng.choice(["2*pi^2*cos(pi*x)*cos(pi*y)", "where(x<.5, 9^9, -y), 1e3*atan2(y,z)", "[[1,x],[x,2]]"]))
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        text[start : start + rng.choice([0, 0, 1, 2, 99])] = rng.choice(
            ["", "(", ")", "[", ",", "^9", "9", "-", "*", "e", ".", "'", "x", "<", "\\0", "\\ud800", "∞", " if "]
        ) * rng.choice([1, 1, 1, 150, 900])
    try:
        cochain.fields.values.Sampler(cochain.formula("".join(text)), 3, ((), (2,), (2, 2)), "it")(points.T)
    except complexes.Error:
        refused += 1
print(refused)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_damaged_formulas_are_read_or_refused_under_a_memory_cap():
    done = subprocess.run([sys.executable, "-c", MUTATE], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert 1500 < int(done.stdout) < 3000


def test_a_run_of_superscripts_is_one_exponent():
    assert cochain.formula("2²³") == 2**23
    with pytest.raises(complexes.Error, match="does not parse"):
        cochain.formula("2²3")
