import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from complexes.io.streams.scanning import scan


def scanned(text):
    data = text.encode()
    values, _, at = scan(np.frombuffer(data, np.uint8), np.array([[0, len(data)]]), len(data))
    return values, at


def assert_as_python(tokens):
    assert scanned(" ".join(tokens))[0].tobytes() == np.array([float(token) for token in tokens]).tobytes()


def test_random_doubles_round_as_in_python():
    rng = np.random.default_rng(0)
    values = [*rng.integers(0, 2**64, 10_000, np.uint64).view(float).tolist(), *rng.normal(size=10_000).tolist()]
    for form in ("%r", "%.15g", "%.18e", "%.25g", "%.7g"):
        assert_as_python([form % value for value in values])


def test_halfway_cases_and_extremes():
    halfway = "1.00000000000000011102230246251565404236316680908203125"
    assert_as_python(
        f"{halfway} {halfway}1 {halfway[:-1]} 9007199254740993 9007199254740993.0 9007199254740993.00000000000001 "
        "1e23 8.5e22 -0 -0.0 +.5 5. 4.9e-324 2.2250738585072011e-308 1.7976931348623157e308 1e999 1e-999 0e99999 "
        "123456789012345678901234567890 0.000000000000000000000000000001 1e99999999999999999999 inf -Infinity".split()
    )


@given(st.lists(st.tuples(st.integers(-(10**30), 10**30), st.integers(0, 10**30), st.integers(-350, 350))))
def test_any_decimal(parts):
    assert_as_python([f"{whole}.{fraction}e{exponent}" for whole, fraction, exponent in parts])


def test_comments_and_fortran_exponents():
    assert scanned("1.5D+01#2\n# 3\n\t4d0\r\n")[0].tolist() == [15, 4]


def test_reading_stops_at_what_is_no_number():
    for word in ("1,5", "1.2.3", "1e", "1e+", "-", ".", "1-2", "0x10", "1_0", "e5", "3/4"):
        values, at = scanned(f"7 {word} 8")
        assert (values.tolist(), at) == ([7], 2)
