"""B-H curves, and the tables that they are read from."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.interpolate import PchipInterpolator

from complexes import Error
from spectral.statics.curves import BHCurve

MU_0 = 1.25663706127e-6
STEEL = Path(__file__).parents[3] / "docs/examples/team20_steel.csv"
B = [0, 0.5, 1.25, 1.5, 2.0]
H = [0, 285, 950.5, 2130, 26300]


def random_curve(seed):
    """With steps that differ by orders of magnitude, which is what makes a spline overshoot."""
    rng = np.random.default_rng(seed)
    count = 1 + seed % 12
    return BHCurve(B=np.cumsum(10 ** rng.uniform(-2, 0, count)), H=np.cumsum(10 ** rng.uniform(-1, 4, count)))


def test_the_curve_is_the_monotone_cubic_and_goes_on_as_a_vacuum_with_no_kink():
    steel = BHCurve.read(STEEL)
    b = np.linspace(steel.B[1], steel.B[-2], 1000)
    np.testing.assert_allclose(steel.field_strength(b), PchipInterpolator(steel.B, steel.H)(b), rtol=1e-13)
    np.testing.assert_allclose(steel.flux_density(135000 + 1e6), 2.3 + MU_0 * 1e6, rtol=1e-15)
    np.testing.assert_allclose(steel.slope(steel.B[1:] - 1e-12), steel.slope(steel.B[1:] + 1e-12), rtol=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_slope_energy_and_inverse_belong_to_one_rising_curve(seed):
    curve = random_curve(seed)
    b = np.concatenate([curve.B, [1e-200, 1e-9], np.linspace(0, 1.2 * curve.B[-1], 2000)])
    np.testing.assert_array_equal(curve.field_strength(curve.B), curve.H)
    assert curve.slope(b).min() > 0

    h = curve.field_strength(b)
    round_off = 1e-14 * (b + h / curve.slope(b))
    assert (abs(curve.flux_density(h) - b) <= round_off).all()

    end = 1.1 * curve.B[-1]
    assert quad(curve.field_strength, 0, end, points=curve.B)[0] == pytest.approx(curve.energy_density(end), rel=1e-12)
    assert quad(curve.slope, 0, end, points=curve.B)[0] == pytest.approx(curve.field_strength(end), rel=1e-12)


def test_points_on_a_line_give_a_linear_material_for_arrays_of_any_shape():
    curve = BHCurve(B=[1, 3], H=[800, 2400])
    b = np.linspace(0, 2.9, 24).reshape(2, 3, 4).T
    np.testing.assert_allclose(curve.energy_density(b), 400 * b**2, rtol=1e-14)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(curve)).flux_density(800 * b), b, rtol=1e-14)
    assert curve.slope(np.zeros((0, 3))).shape == (0, 3)
    assert b.flags.writeable
    with pytest.raises(Error, match="magnitudes"):
        curve.field_strength(-1)


def test_the_picture_holds_the_points():
    ax = BHCurve(B=B, H=H).plot(ax=Figure().add_subplot(), label="steel")
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), np.column_stack([H, B])[1:])


@pytest.mark.parametrize(
    ("b", "h", "message"),
    [
        ([0, 1, 0.9], [0, 100, 200], "both rise, but row 2 has B = 0.9"),
        ([0, 1, 1.1], [0, 100, 100], "both rise, but row 2"),
        ([0.3, 1], [0, 100], "through \\(0, 0\\)"),
        ([-1, 1], [-100, 100], "not negative, but row 0"),
        ([1, np.nan], [100, 200], "finite"),
        ([1, 2], [100], "same length"),
        ([], [], "at least one point"),
        (H, B, "exchanged"),
        ([1e-4], [1000], "vacuum"),
    ],
)
def test_what_is_no_curve_is_refused(b, h, message):
    with pytest.raises(Error, match=message):
        BHCurve(B=b, H=h)


def table(header, row, b_unit=1, h_unit=1):
    return header + "".join(row.format(b=b / b_unit, h=h / h_unit) for b, h in zip(B, H, strict=True))


TABLES = {
    "plain": table("B,H\n", "{b},{h}\n"),
    "H first": table("H (A/m), B (T)\r\n", "{h}, {b}\r\n"),
    "no header": table("", "{b} {h}\n"),
    "no header, H first": table("Our steel\n", "{h}\t{b}\n"),
    "decimal commas": table("Stahl;;\n\nFeldstärke [A/m];Flussdichte [T];\n", "{h};{b};\n").replace(".", ","),
    "decimal commas and blanks": table("B [T]   H [A/m]\n", "  {b}   {h}\n").replace(".", ","),
    "thousands": table("B,H\n", '{b},"{h:,}"\n'),
    "thousands by points": table("B;H\n", "{b};{h:_}\n").replace(".", ",").replace("_", "."),
    "savetxt": table("# B_T H_A_per_m\n", "{b:.18e} {h:.18e}\n"),
    "units": table("B/mT;H in kA/m\n", "{b};{h}\n", 1e-3, 1e3),
    "cgs": table("H (Oe),B (kG)\n", "{h},{b}\n", 0.1, 1000 / (4 * np.pi)),
    "a row of units": table("B,H\nmT,A/cm\n", "{b},{h}\n", 1e-3, 100),
    "other columns": table("Grade,M19\nNo.,mu_r,H,B,note\n", "1,2,{h},{b},ok\n") + "\nMeasured in 2019\n",
    "markdown": table("| B | H |\n|---|---|\n", "| {b} | {h} |\n"),
    "from the top down": "B,H\n" + "".join(f"{b},{h}\n" for b, h in zip(B[::-1], H[::-1], strict=True)),
    "polarisation": "H (A/m),J (T)\n" + "".join(f"{h},{b - MU_0 * h}\n" for b, h in zip(B, H, strict=True)),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(name, encoding, tmp_path):
    (tmp_path / "steel.csv").write_bytes(TABLES[name].encode(encoding))
    curve = BHCurve.read(tmp_path / "steel.csv")
    np.testing.assert_allclose([curve.B, curve.H], [B, H], rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Steel\nB,H\n0,0\n1,500\n0.9,600\n", "steel.csv: B and H must both rise, but line 5"),
        ("B,H\n0,0\n1,\n1.5,600\n", "line 3 has nothing in column 2"),
        ("B,H\n0,0\n1,500\n1.5,6OO\n", "line 4 has '6OO'"),
        ("0.5 0.3\n1.5 2.1\n", "which column is B"),
        ("1 0.5 300\n2 1.5 2100\n", "which column is B"),
        ("x,H (kA/m)\n0.5,0.3\n2,26\n", "line 1 does not name both"),
        ("B,H (A/m),H (Oe)\n1,500,6.3\n", "which of the columns"),
        ("B (T),H (A/in)\n1,12\n", "unit of the column 'H \\(A/in\\)'"),
        ("H,B\n0.5,30\n1,60\n", "exchanged"),
        ("B,H\n0,5,285\n1,5,2130\n", "line 2 has more numbers"),
        ("B;H\n1;555\n2;26,300\n", "26.3 or 26300"),
        ("B;H\n0,5;285\n1,0;555\n1.5;2130\n", "line 4 has '1.5'"),
        ("B,H\n", "no line holds two numbers"),
        ("PK\3\4\0\0", "save the table as CSV"),
    ],
)
def test_doubtful_tables_are_refused(text, message, tmp_path):
    (tmp_path / "steel.csv").write_text(text)
    with pytest.raises(Error, match=message):
        BHCurve.read(tmp_path / "steel.csv")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(Error, match=r"cannot read the B-H curve .*none\.csv"):
        BHCurve.read(tmp_path / "none.csv")
